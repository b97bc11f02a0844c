package vfs

// A logEntry is the newest entry of a change log, which is a list of the paths that have changed beneath a
// directory. Entries never change, so the log of a clone simply goes on from that of its source.
type logEntry struct {
	older *logEntry
	id    uint64 // no other entry of the volume has it
	depth int    // how many entries are older
	path  string // from the directory, with a slash at the end for a whole tree; "" in an entry that marks a moment
}

// bytes estimates the memory that an entry takes, in its log and in watch.recent.
func (e *logEntry) bytes() int {
	const fixedBytes = 80
	return fixedBytes + len(e.path)
}

// uncountedBytes returns the size of the entries of a log that are not in counted, and adds them to it.
// Clones share most of their logs.
func (e *logEntry) uncountedBytes(counted map[*logEntry]bool) (total int) {
	for ; e != nil && !counted[e]; e = e.older {
		counted[e] = true
		total += e.bytes()
	}
	return total
}

// pathsAfter returns the paths in the entries that are newer than the one with an ID, and whether the log has that one.
func (e *logEntry) pathsAfter(id uint64) (paths []string, found bool) {
	for ; e != nil && e.id > id; e = e.older {
		if e.path != "" {
			paths = append(paths, e.path)
		}
	}
	return paths, e != nil && e.id == id
}

// commonEntry returns the newest entry that two logs share, or nil.
func commonEntry(a, b *logEntry) *logEntry {
	for a != nil && b != nil && a != b {
		if a.id > b.id {
			a = a.older
		} else {
			b = b.older
		}
	}
	if a != b {
		return nil
	}
	return a
}
