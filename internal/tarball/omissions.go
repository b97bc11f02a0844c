package tarball

import (
	"slices"
	"strconv"
)

// The kinds of thing that get left out. Each completes "left out 3 ...".
const (
	LargeXattrs     = "extended attributes or ACLs that are larger than Linux allows"
	MalformedXattrs = "extended attributes or ACLs that are malformed"

	trailingData   = "stretches of data after the end of the archive, whose last entry is"
	unknownNames   = "ACL entries for users or groups that this machine does not know"
	foreignOwners  = "owners or groups whose numbers Linux cannot have"
	foreignHeaders = "properties that Osier has no place for, such as file flags and NFSv4 ACLs"
)

// maxExamples keeps a report short, however large its archive.
const maxExamples = 5

// An Omission is one kind of thing that was left out of a copy.
type Omission struct {
	Kind     string
	Count    int64
	Examples []string // the first few, ready to print
}

// Omissions are in the order in which each kind was first met.
type Omissions []Omission

// Add notes one more thing of a kind. It is at a path, and any detail says which it is.
func (o *Omissions) Add(kind, path, detail string) {
	i := slices.IndexFunc(*o, func(other Omission) bool { return other.Kind == kind })
	if i < 0 {
		i = len(*o)
		*o = append(*o, Omission{Kind: kind})
	}
	omission := &(*o)[i]
	omission.Count++
	if len(omission.Examples) == maxExamples {
		return
	}
	example := Quote(path)
	if detail != "" {
		example += ": " + Quote(detail)
	}
	omission.Examples = append(omission.Examples, example)
}

// Quote makes text from an archive fit for a message. It leaves out the middle of what is long.
func Quote(text string) string {
	const endBytes = 100
	if len(text) > 2*endBytes {
		return strconv.Quote(text[:endBytes]) + "..." + strconv.Quote(text[len(text)-endBytes:])
	}
	return strconv.Quote(text)
}
