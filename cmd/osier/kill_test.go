package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A scribe appends to files through a mount, and syncs now and then. Every byte
// follows from its offset, so any prefix of a file can be checked.
type scribe struct {
	s      *sandbox.Sandbox
	dir    string
	rng    *rand.Rand
	stream []byte
	file   int
	synced map[string]int // the least length of each file that must be there
}

// run returns once the mount has died.
func (w *scribe) run() (err error) {
	for ; err == nil; w.file++ {
		name := filepath.Join(w.dir, strconv.Itoa(w.file))
		if err = w.write(name); err == nil && w.rng.IntN(3) == 0 {
			if err = exec.Command(w.s.Host+"/bin/osier", "clone", name, name+"-clone").Run(); err == nil {
				w.synced[name+"-clone"] = w.synced[name]
			}
		}
		for old := range w.synced {
			if err == nil && len(w.synced) > 20 {
				delete(w.synced, old)
				err = os.Remove(old)
			}
		}
	}
	return err
}

func (w *scribe) write(name string) error {
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	defer f.Close()
	for length := 0; length < len(w.stream)/2 && w.rng.IntN(12) > 0; {
		n := 1 + w.rng.IntN([]int{100, 5000, len(w.stream) / 4}[w.rng.IntN(3)])
		if _, err := f.Write(w.stream[length : length+n]); err != nil {
			return err
		}
		length += n
		if w.rng.IntN(3) == 0 {
			if err := f.Sync(); err != nil {
				return err
			}
			w.synced[name] = length
		}
	}
	return nil
}

func (w *scribe) verify() (syncedBytes int, _ error) {
	entries, err := os.ReadDir(w.dir)
	lengths := map[string]int{}
	for _, entry := range entries {
		name := filepath.Join(w.dir, entry.Name())
		data, readErr := os.ReadFile(name)
		err, lengths[name] = errors.Join(err, readErr), len(data)
		if !bytes.HasPrefix(w.stream, data) {
			return 0, fmt.Errorf("%s holds bytes that were never written", name)
		}
	}
	for name, synced := range w.synced {
		if length, found := lengths[name]; !found || length < synced {
			return 0, fmt.Errorf("%s has %d of the %d bytes that were synced", name, length, synced)
		}
		syncedBytes += synced
	}
	w.synced = lengths // Recovery has made it all durable.
	return syncedBytes, err
}

// OSIER_KILLS sets the number of kills.
func TestKillsUnderLoadLoseNothingSynced(t *testing.T) {
	kills, err := strconv.Atoi(cmp.Or(os.Getenv("OSIER_KILLS"), "8"))
	noError(t, err)
	if testing.Short() {
		kills = 2
	}
	s, rng := mounted(t), testkit.Rand(1)
	var scribes []*scribe
	for i := range 3 {
		w := &scribe{s: s, dir: fmt.Sprint(s.Mnt, "/", i), rng: testkit.Rand(i), stream: testkit.Data(rng, 2<<20), synced: map[string]int{}}
		noError(t, os.Mkdir(w.dir, 0o755))
		scribes = append(scribes, w)
	}
	s.Sh(`sync .`)
	verified := 0
	for kill := range kills {
		var load sync.WaitGroup
		for _, w := range scribes {
			load.Go(func() { _ = w.run() }) // It ends with whatever error the kill gives it.
		}
		// Now and then it lives long enough for a checkpoint to start unasked.
		time.Sleep(time.Duration(rng.IntN(600)+kill%20/19*4800) * time.Millisecond)
		s.Sh(`cd /; pid=$(info pid); [ "$1" = 0 ] || { osier gc "$MNT" 2> /dev/null & sleep 0.0$1; }; kill -KILL $pid; wait`, strconv.Itoa(rng.IntN(2)*rng.IntN(10)))
		load.Wait()
		s.Sh(`cd /; osier check "$STORE"; osier mount "$STORE" "$MNT"`)
		for _, w := range scribes {
			n, err := w.verify()
			verified += n
			if err != nil {
				t.Fatalf("after kill %d: %v", kill, err)
			}
		}
	}
	t.Logf("%d kills, %d synced bytes verified", kills, verified)
	if verified == 0 {
		t.Error("nothing was ever synced")
	}
}
