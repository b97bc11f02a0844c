package history

import (
	"bytes"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// indexWith returns an index with one entry, whose stat data and hash are each one repeated byte.
func indexWith(version, stat, hash byte) []byte {
	index := append([]byte("DIRC\x00\x00\x00"), version, 0, 0, 0, 1)
	index = append(index, bytes.Repeat([]byte{stat}, indexHashAt)...)
	copy(index[indexHeaderBytes+indexModeAt:], "\x00\x00\x81\xa4")
	index = append(index, bytes.Repeat([]byte{hash}, sha1Bytes)...)
	if version == 4 {
		return append(index, "\x00\x01\x00f\x00"...)
	}
	return append(index, "\x00\x01f\x00"...)
}

func TestIndexesAreComparedByWhatTheyStage(t *testing.T) {
	for _, version := range []byte{2, 4} {
		index := indexWith(version, 1, 1)
		if !stageTheSame(index, append(indexWith(version, 2, 1), "UNTR"...)) || stageTheSame(index, indexWith(version, 1, 2)) {
			t.Errorf("version %d: stat data counts, or the hash does not", version)
		}
		for n := range index {
			if stageTheSame(index[:n], index[:n]) {
				t.Errorf("version %d: the first %d bytes pass for an index", version, n)
			}
		}
	}
}

func FuzzGitIndex(f *testing.F) {
	testkit.Fuzz(f, 1<<10, func(t *testing.T, data []byte) {
		testkit.AtMost(t, "bytes staged", len(stagedIn(data, sha1Bytes)), len(data))
	}, indexWith(2, 1, 1), indexWith(4, 1, 1))
}
