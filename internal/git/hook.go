package git

import (
	"fmt"
	"hash/crc64"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/control"
)

// The hook speaks version 2 of the protocol in githooks(5). Git passes the token of the answer
// that it last stored in the index. The answer is a new token and the changed paths, each
// ended by a NUL. The single path "/" means everything.
//
// Git applies a path to two caches. The index's entries are simple: a path outdates its own
// entry, and with a slash at its end, those beneath it. The untracked cache has a listing of
// each directory, and git outdates less of that than one would think (fsmonitor.c and dir.c,
// from 2.39 to 2.55):
//
//   - A path outdates only the listing that holds it. So "dir/" does not outdate that of dir,
//     nor any beneath it, and the hook must name an entry in each.
//   - A path with ".git" in it outdates nothing, though a new .git makes a directory show.
//   - After "everything", git checks the listings only if this very command needs them. If it
//     stores the new token without that, as "git add FILE" does, later commands trust stale
//     listings. So the token says that they are in doubt, and the next answer outdates them all.
const (
	hookVersion = "2"
	everything  = "/"
	// anyEntry is the name by which the hook outdates a directory's listing. It need not exist.
	anyEntry = "-"
	// maxMountedEntries bounds the walk of other mounts in a work tree. Past it, the answer is everything.
	maxMountedEntries = 10_000
)

// A token is what the hook has git store. Its text is "osier/LISTINGS/MOUNTS/VOLUME".
type token struct {
	// listings is listingsSound, or listingsInDoubt after an answer of everything.
	listings string
	// mounts is a hash of the work tree's mount points. When a mount comes or goes, files
	// change without the volume's knowledge.
	mounts string
	// volume is the daemon's own token.
	volume string
}

const (
	tokenPrefix     = "osier"
	listingsSound   = "sound"
	listingsInDoubt = "doubt"
)

func (t token) String() string {
	return strings.Join([]string{tokenPrefix, t.listings, t.mounts, t.volume}, "/")
}

// parseToken returns the zero token, which no daemon knows, for text that is not the hook's.
func parseToken(text string) token {
	parts := strings.SplitN(text, "/", 4)
	if len(parts) != 4 || parts[0] != tokenPrefix {
		return token{}
	}
	return token{listings: parts[1], mounts: parts[2], volume: parts[3]}
}

func hashMounts(points [][]byte) string {
	if len(points) == 0 {
		return ""
	}
	return fmt.Sprintf("%x", crc64.Checksum(fmt.Appendf(nil, "%q", points), crc64.MakeTable(crc64.ISO)))
}

// AnswerHook returns what the monitor's hook prints for the work tree at top, given git's two
// arguments. Whatever goes wrong, the answer is that everything may have changed. If ok is false
// the version is unknown, and the hook must say that by failing.
func AnswerHook(top, version, tokenText string) (answer string, ok bool) {
	if version != hookVersion {
		return "", false
	}
	next, paths := changedPaths(top, parseToken(tokenText))
	return strings.Join(append([]string{next.String()}, paths...), "\x00") + "\x00", true
}

func changedPaths(top string, since token) (next token, paths []string) {
	changes, err := control.ForMounts().Changes(top, since.volume, since.listings != listingsSound)
	if err != nil {
		return token{listings: listingsInDoubt}, []string{everything}
	}
	next = token{listings: listingsInDoubt, mounts: hashMounts(changes.MountPoints), volume: changes.Token}
	if changes.Everything || next.mounts != since.mounts {
		return next, []string{everything}
	}
	report := report{}
	for _, changed := range changes.Paths {
		report.addChange(string(changed))
	}
	for _, dir := range changes.Dirs {
		report.addListing(string(dir))
	}
	if !report.addMounts(top, changes.MountPoints) {
		return next, []string{everything}
	}
	next.listings = listingsSound
	return next, slices.Sorted(maps.Keys(report))
}

// A report is the set of paths that the hook gives to git.
type report map[string]bool

// splitAtGit returns the work tree whose .git a path is, or lies in. That is "" for the top.
func splitAtGit(p string) (workTree string, inGit bool) {
	before, _, inGit := strings.Cut("/"+p+"/", "/"+dotGit+"/")
	return strings.TrimPrefix(before, "/"), inGit
}

// addChange adds a changed entry, or with a slash at its end, a changed tree.
func (r report) addChange(changed string) {
	entry := strings.TrimSuffix(changed, "/")
	if workTree, inGit := splitAtGit(entry); inGit {
		if workTree != "" { // The directory may have become a repository, or ceased to be one.
			r[workTree] = true
			r.addListing(workTree)
		}
		return
	}
	// A tree goes without its slash too, since the index may have a file or a submodule there.
	r[entry], r[changed] = true, true
	// Git lists some names that it ignores in an answer, such as ".GIT" and "git~1".
	if strings.Contains(strings.ToLower(path.Base(entry)), "git") {
		r.addListing(path.Dir(entry))
	}
}

// addListing outdates the listing of a directory.
func (r report) addListing(dir string) {
	if _, inGit := splitAtGit(dir); !inGit {
		r[path.Join(dir, anyEntry)] = true
	}
}

// addMounts adds all that the mounts in the work tree show. It reports false if that is too much.
func (r report) addMounts(top string, points [][]byte) bool {
	entries := 0
	for _, point := range points {
		if workTree, inGit := splitAtGit(string(point)); inGit && workTree == "" {
			continue
		}
		r.addChange(string(point) + "/")
		// The function returns no error. Git cannot read what it cannot, so that needs only outdating.
		_ = filepath.WalkDir(filepath.Join(top, string(point)), func(found string, entry fs.DirEntry, _ error) error {
			if dir, ok := beneath(top, found); ok && entry != nil && entry.IsDir() {
				r.addListing(dir)
			}
			entries++
			if entries > maxMountedEntries {
				return fs.SkipAll
			}
			return nil
		})
	}
	return entries <= maxMountedEntries
}
