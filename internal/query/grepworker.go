package query

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/match"
)

const (
	// maxBufferedBytes is how much a worker finds before it stops to report.
	maxBufferedBytes = 256 << 10
	// matchOverheadBytes is what a buffered Match counts for, on top of its line.
	matchOverheadBytes = 100
)

// A grepWorker searches files on one goroutine. It buffers its matches, so that workers
// seldom wait for each other to report.
type grepWorker struct {
	ctx       context.Context
	view      engine.View
	searcher  *match.Searcher
	firstOnly bool

	found    func(Match) error
	foundErr error // what found returned; once it is set, found is not called again
	// foundMu is shared by the workers, and held to call found. A worker that has reported part
	// of a file keeps it to the end of that file, so that each file's matches come together.
	foundMu *sync.Mutex
	locked  bool // this worker holds foundMu

	buffered      []Match
	bufferedBytes int
}

// search does one task. A file that cannot be read is reported as a Match, and ends nothing.
func (g *grepWorker) search(files []scannedFile) error {
	var chunks *content.Scanner
	for i, f := range files {
		if chunks == nil {
			chunks = content.NewScanner(g.view, f.Stream, files[len(files)-1].Stream)
		}
		if err := g.searchFile(f, chunks); err != nil && g.ctx.Err() == nil {
			g.buffer(Match{Path: f.path, Err: err})
			chunks = nil // Start a new scan beyond the damage.
		}
		// Between two files, other workers may report.
		if g.locked || i == len(files)-1 {
			g.report()
			g.unlock()
		}
		if err := cmp.Or(g.foundErr, g.ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (g *grepWorker) searchFile(f scannedFile, chunks *content.Scanner) error {
	hasHoles := f.Stored < f.Length
	matchedBinary := false
	g.searcher.Start(hasHoles, func(number int64, line []byte, binary bool) (more bool) {
		if binary || !g.searcher.IsText(line) {
			matchedBinary = true
		} else {
			g.buffer(Match{Path: f.path, Number: number, Line: bytes.Clone(line)})
		}
		return !binary && !g.firstOnly && g.foundErr == nil
	})
	err := g.feed(f, chunks)
	if matchedBinary {
		g.buffer(Match{Path: f.path, Binary: true})
	}
	return err
}

// errSearcherDone ends the scan of a file of which the searcher wants no more.
var errSearcherDone = errors.New("enough of this file")

// feed reads a file's chunks straight into the searcher's buffer, for as long as it wants more.
func (g *grepWorker) feed(f scannedFile, chunks *content.Scanner) error {
	var end int64 // of the last chunk
	err := chunks.Each(f.Stream, func(off int64, value engine.Value) error {
		if off > end {
			g.searcher.Hole(off - end)
		}
		end = off + int64(value.Len())
		room, err := g.searcher.Room(value.Len())
		if err != nil {
			return err
		}
		if err := g.view.Store.ReadValue(room, value); err != nil {
			return err
		}
		if !g.searcher.Filled(len(room)) {
			return errSearcherDone
		}
		return g.ctx.Err()
	})
	if errors.Is(err, errSearcherDone) {
		return nil
	}
	if err != nil {
		return err
	}
	g.searcher.Hole(f.Length - end)
	g.searcher.End()
	return nil
}

func (g *grepWorker) buffer(m Match) {
	g.buffered = append(g.buffered, m)
	g.bufferedBytes += len(m.Line) + matchOverheadBytes
	if g.bufferedBytes >= maxBufferedBytes {
		g.report()
	}
}

// report passes the buffered matches to found. If there are any, it returns with foundMu held.
func (g *grepWorker) report() {
	if len(g.buffered) > 0 && !g.locked {
		g.foundMu.Lock()
		g.locked = true
	}
	for _, m := range g.buffered {
		if g.foundErr == nil {
			g.foundErr = g.found(m)
		}
	}
	g.buffered, g.bufferedBytes = g.buffered[:0], 0
}

// unlock releases foundMu, if this worker holds it.
func (g *grepWorker) unlock() {
	if g.locked {
		g.foundMu.Unlock()
		g.locked = false
	}
}
