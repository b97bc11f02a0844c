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

// Omissions lists what was left out of a copy, in the order in which each kind was first met.
type Omissions []Omission

// Add counts one more omission of a kind, at a path. detail, if it is not empty, says what was left
// out there, such as an attribute's name.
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

// Quote quotes text from an archive for use in a message. It leaves out the middle of a long text.
func Quote(text string) string {
	const endBytes = 100
	if len(text) > 2*endBytes {
		return strconv.Quote(text[:endBytes]) + "..." + strconv.Quote(text[len(text)-endBytes:])
	}
	return strconv.Quote(text)
}
