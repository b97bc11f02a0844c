package engine

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/wire"
)

// FormatVersion is the version of the format that new stores get. The format
// grows by features, so this changes only if the list of features itself must.
const FormatVersion = 1

// A Feature names an addition to the format: anything stored that an older Osier would misread,
// or would spoil by writing to the store. The superblock lists the features that a store uses.
//
// A feature is added to that list when it is first used, and not when a newer Osier opens the
// store. So a store that uses none still opens in every release. The list holds names rather
// than bits, so that an older Osier can say what it lacks. A feature is never removed.
//
// A feature that only adds to what is stored is set by Batch.Needs. One that
// must rewrite what is there already is set by Migrate.
type Feature string

// knownFeatures lists every feature that this Osier understands, in any layer and any kind of
// store. A name is in lower case with hyphens, is described in docs/format.md, and never changes
// its meaning once it is released.
var knownFeatures = []Feature{}

// A Format says what a program must understand to open a store.
type Format struct {
	Version  int
	Features []Feature // sorted; must not be changed
}

// Has reports whether a feature is among the format's.
func (f Format) Has(feature Feature) bool { return slices.Contains(f.Features, feature) }

// with returns the format with some more features.
func (f Format) with(features ...Feature) Format {
	f.Features = slices.Concat(f.Features, features)
	slices.Sort(f.Features)
	f.Features = slices.Compact(f.Features)
	return f
}

// append encodes a format. Osier 1.0.0 reads the number of features as a
// set of flags, and refuses any store in which that is not 0.
func (f Format) append(b []byte) []byte {
	b = wire.AppendInt(b, f.Version)
	b = wire.AppendInt(b, len(f.Features))
	for _, feature := range f.Features {
		b = wire.AppendBytes(b, []byte(feature))
	}
	return b
}

// readFormat decodes a format, and fails with ErrNewerFormat unless its version and all its features are known.
func readFormat(r *wire.Reader, known []Feature) (Format, error) {
	f := Format{Version: r.Int()}
	if f.Version > FormatVersion {
		return Format{}, fmt.Errorf("%w: it has format %d, and this one knows format %d", ErrNewerFormat, f.Version, FormatVersion)
	}
	var unknown []string
	for range r.Count() {
		feature := Feature(r.Bytes())
		f.Features = append(f.Features, feature)
		if !slices.Contains(known, feature) {
			unknown = append(unknown, strconv.Quote(string(feature)))
		}
	}
	if len(unknown) > 0 {
		return Format{}, fmt.Errorf("%w: it uses features that this one lacks: %s", ErrNewerFormat, strings.Join(unknown, ", "))
	}
	return f, nil
}

// Format returns the store's format. Every feature in it is durable.
func (e *Engine) Format() Format { return e.supers.current.Load().format }

// EnableFeature marks the store as using a feature, durably. The first call for a feature syncs
// twice, and later ones cost nothing. Commit calls it for a batch that Needs a feature; a caller
// that holds locks of its own around Commit can call it before taking them.
func (e *Engine) EnableFeature(f Feature) error {
	if e.Format().Has(f) {
		return nil
	}
	e.assertKnown(f)
	if err := e.Failure(); err != nil {
		return err
	}
	if err := e.supers.addFeature(f); err != nil {
		return e.refuseWrites(err)
	}
	return nil
}

// assertKnown guards against marking a store so that this very program could not open it again.
func (e *Engine) assertKnown(f Feature) {
	assert.That(slices.Contains(e.options.Features, f), "a feature is listed in knownFeatures before it is used")
}
