package vfs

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
	// A worker is given files until they have so many bytes, each counting for a little more.
	taskBytes, taskFileBytes = 8 << 20, 2 << 10
	// heldBytes is how much a worker finds before it waits for its turn to report.
	heldBytes = 256 << 10
)

// GrepOptions say what Grep looks for.
type GrepOptions struct {
	// Pattern is read by [match.Compile]. Each line of it is an alternative.
	Pattern string
	// Fixed takes the pattern as plain text.
	Fixed, IgnoreCase bool
	// Bytes makes each byte a character, as in the C locale. Otherwise text is UTF-8.
	Bytes bool
	// Numbered counts lines.
	Numbered bool
	// FirstOnly goes on to the next file after a match.
	FirstOnly bool
}

// Compile returns the pattern, or the error for which Grep would refuse it.
func (o GrepOptions) Compile() (*match.Pattern, error) {
	return match.Compile(o.Pattern, match.Options{Fixed: o.Fixed, IgnoreCase: o.IgnoreCase, Bytes: o.Bytes})
}

// A Match is a line that Grep has found, or else a file that it could not read.
type Match struct {
	Path   []byte // from the handle
	Number int64  // of the line, from 1, if lines are counted
	Line   []byte // without its newline
	// Binary stands for matches that are not text: the file has NULs, or the lines are
	// not in the locale's encoding. It has no line, and is the file's last match.
	Binary bool
	Err    error
}

// A scannedFile is a regular file that is not empty.
type scannedFile struct {
	path []byte
	*content.Stream
}

// Grep searches the regular files beneath h, or h itself, as of one instant and on
// all cores. Files come in no order, but each one's matches come together and in
// order. found is not called concurrently, and may not keep what it is given.
func (h *Handle) Grep(ctx context.Context, options GrepOptions, found func(Match) error) error {
	pattern, err := options.Compile()
	if err != nil {
		return err
	}
	return h.volume.atInstant([]*Handle{h}, func(view engine.View, tops []subtree) error {
		plan := func(give func([]scannedFile) bool) error {
			if top := tops[0]; top.isFile() {
				give([]scannedFile{{nil, top.stream(top.at)}})
				return nil
			}
			return eachRegion(view, region{top: tops[0].at}, func(r region) error { return cmp.Or(r.planFiles(view, give), ctx.Err()) })
		}
		var turn sync.Mutex
		return inParallel(ctx, plan, func(ctx context.Context) func([]scannedFile) error {
			return (&grepper{ctx: ctx, view: view, searcher: pattern.Searcher(options.Numbered), firstOnly: options.FirstOnly, turn: &turn, found: found}).search
		})
	})
}

// planFiles hands out the region's files, in lists whose chunks are one range of keys.
func (r region) planFiles(view engine.View, give func([]scannedFile) bool) error {
	var files []scannedFile
	var size int64
	c := view.Scan(r.records())
	for ok := c.First(); ok; ok = c.Next() {
		f, err := resolveEntry(view, r.placeOf(c.Key()), c.Value())
		if err != nil {
			return err
		}
		if !f.record.isFile() || f.record.Size == 0 {
			continue
		}
		file := scannedFile{r.appendPath(nil, c.Key()), f.record.stream(f.at)}
		if f.zone != "" {
			ok = give([]scannedFile{file})
		} else if files, size = append(files, file), size+file.Stored+taskFileBytes; size >= taskBytes {
			ok, files, size = give(files), nil, 0
		}
		if !ok {
			return nil
		}
	}
	if len(files) > 0 {
		give(files)
	}
	return c.Err()
}

// A grepper is one worker of a Grep.
type grepper struct {
	ctx       context.Context
	view      engine.View
	searcher  *match.Searcher
	firstOnly bool

	turn      *sync.Mutex
	hasTurn   bool
	found     func(Match) error
	held      []Match
	heldBytes int
	refusal   error // what found returned
}

func (g *grepper) search(files []scannedFile) error {
	var chunks *content.Scanner
	for i, f := range files {
		if chunks == nil {
			chunks = content.NewScanner(g.view, f.Stream, files[len(files)-1].Stream)
		}
		if err := g.searchFile(f, chunks); err != nil && g.ctx.Err() == nil {
			g.hold(Match{Path: f.path, Err: err})
			chunks = nil // Start again beyond the damage.
		}
		// Others may report only between two files.
		if g.hasTurn || i == len(files)-1 {
			g.report()
			g.yield()
		}
		if err := cmp.Or(g.refusal, g.ctx.Err()); err != nil {
			g.yield()
			return err
		}
	}
	return nil
}

var errEnough = errors.New("enough of this file")

func (g *grepper) searchFile(f scannedFile, chunks *content.Scanner) error {
	withheld := false
	g.searcher.Start(f.Stored < f.Length, func(number int64, line []byte, binary bool) bool {
		if binary || !g.searcher.IsText(line) {
			withheld = true
		} else {
			g.hold(Match{Path: f.path, Number: number, Line: bytes.Clone(line)})
		}
		return !binary && !g.firstOnly && g.refusal == nil
	})
	err := g.feed(f, chunks)
	if withheld {
		g.hold(Match{Path: f.path, Binary: true})
	}
	return err
}

// feed gives the searcher as much of a file as it wants.
func (g *grepper) feed(f scannedFile, chunks *content.Scanner) error {
	var end int64
	err := chunks.Each(f.Stream, func(off int64, value engine.Value) error {
		if off > end {
			g.searcher.Hole(off - end)
		}
		end = off + int64(value.Len())
		room, err := g.searcher.Room(value.Len())
		if err == nil {
			err = g.view.Store.ReadValue(room, value)
		}
		if err == nil && !g.searcher.Filled(len(room)) {
			err = errEnough
		}
		return cmp.Or(err, g.ctx.Err())
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	if err == nil {
		g.searcher.Hole(f.Length - end)
		g.searcher.End()
	}
	return err
}

func (g *grepper) hold(m Match) {
	const matchBytes = 100
	g.held, g.heldBytes = append(g.held, m), g.heldBytes+len(m.Line)+matchBytes
	if g.heldBytes >= heldBytes {
		g.report()
	}
}

// report passes on what is held, and keeps the turn.
func (g *grepper) report() {
	if len(g.held) > 0 && !g.hasTurn {
		g.turn.Lock()
		g.hasTurn = true
	}
	for _, m := range g.held {
		if g.refusal == nil {
			g.refusal = g.found(m)
		}
	}
	g.held, g.heldBytes = g.held[:0], 0
}

func (g *grepper) yield() {
	if g.hasTurn {
		g.turn.Unlock()
		g.hasTurn = false
	}
}
