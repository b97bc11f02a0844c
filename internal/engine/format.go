package engine

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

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
type Feature string

// A FeatureKind says how a store comes to have a feature.
type FeatureKind uint8

const (
	// Additive is for a feature that leaves existing data as it is. Batch.Needs sets it.
	Additive FeatureKind = iota + 1
	// Migrated is for a feature that says that existing data has been rewritten. Only Migrate sets it.
	Migrated
)

// Features are those that a program understands.
type Features map[Feature]FeatureKind

// knownFeatures lists every feature that this Osier understands, in any layer and any kind of
// store. A name is in lower case with hyphens, is described in docs/format.md, and never changes
// its meaning once it is released.
var knownFeatures = Features{FeatureTags: Additive, FeatureForks: Additive}

// The features of a volume.
const (
	FeatureTags  Feature = "tags"  // values that belong to directories, such as quotas
	FeatureForks Feature = "forks" // the area for forks, and their bases
)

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
func readFormat(r *wire.Reader, known Features) (Format, error) {
	f := Format{Version: r.Int()}
	if f.Version > FormatVersion {
		return Format{}, fmt.Errorf("%w: it has format %d, and this one knows format %d", ErrNewerFormat, f.Version, FormatVersion)
	}
	var unknown []string
	for range r.Count() {
		feature := Feature(r.Bytes())
		f.Features = append(f.Features, feature)
		if known[feature] == 0 {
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

// EnableFeature marks the store as using an Additive feature, durably. The first call for a feature syncs
// twice, and later ones cost nothing. Commit calls it for a batch that Needs a feature; a caller
// that holds locks of its own around Commit can call it before taking them.
func (e *Engine) EnableFeature(f Feature) error {
	if e.Format().Has(f) {
		return nil
	}
	if err := e.checkFeature(f, Additive); err != nil {
		return err
	}
	if err := e.Failure(); err != nil {
		return err
	}
	if err := e.supers.addFeature(f); err != nil {
		return e.refuseWrites(err)
	}
	return nil
}

// checkFeature refuses to set a feature in the wrong way. An unknown one would lock this very
// program out of the store, and a Migrated one without its migration would misdescribe the data.
func (e *Engine) checkFeature(f Feature, setAs FeatureKind) error {
	switch e.options.Features[f] {
	case setAs:
		return nil
	case Migrated:
		return fmt.Errorf("the store has not been migrated for the feature %q", f)
	}
	return fmt.Errorf("%q is not listed as that kind of feature", f)
}
