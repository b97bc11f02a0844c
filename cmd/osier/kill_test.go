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

// An appender appends to files through a mount, and syncs now and then. Every byte
// follows from its offset, so any prefix of a file can be checked.
type appender struct {
	s      *sandbox.Sandbox
	dir    string
	rng    *rand.Rand
	stream []byte         // every file holds a prefix of this
	file   int            // the number of the next file
	synced map[string]int // the least length of each file that must be there
}

// run returns once the mount has died.
func (w *appender) run() error {
	for {
		name := filepath.Join(w.dir, strconv.Itoa(w.file))
		w.file++
		if err := w.write(name); err != nil {
			return err
		}
		if w.rng.IntN(3) == 0 {
			if err := exec.Command(w.s.Host+"/bin/osier", "clone", name, name+"-clone").Run(); err != nil {
				return err
			}
			w.synced[name+"-clone"] = w.synced[name]
		}
		if err := w.removeSome(); err != nil {
			return err
		}
	}
}

// removeSome keeps down the number of files that verify must read.
func (w *appender) removeSome() error {
	const keptFiles = 20
	for name := range w.synced {
		if len(w.synced) <= keptFiles {
			break
		}
		delete(w.synced, name)
		if err := os.Remove(name); err != nil {
			return err
		}
	}
	return nil
}

func (w *appender) write(name string) error {
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	defer f.Close()
	for length := 0; length < len(w.stream)/2 && w.rng.IntN(12) > 0; {
		maxBytes := pick(w.rng, []int{100, 5000, len(w.stream) / 4})
		n := 1 + w.rng.IntN(maxBytes)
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

func (w *appender) verify() (syncedBytes int, _ error) {
	entries, err := os.ReadDir(w.dir)
	lengths := map[string]int{}
	for _, entry := range entries {
		name := filepath.Join(w.dir, entry.Name())
		data, readErr := os.ReadFile(name)
		err = errors.Join(err, readErr)
		lengths[name] = len(data)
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
	s := mounted(t)
	rng := testkit.Rand(1)
	var appenders []*appender
	for i := range 3 {
		w := &appender{s: s, dir: fmt.Sprint(s.Mnt, "/", i), rng: testkit.Rand(i), stream: testkit.Data(rng, 2<<20), synced: map[string]int{}}
		noError(t, os.Mkdir(w.dir, 0o755))
		appenders = append(appenders, w)
	}
	s.Sh(`sync .`)
	verified := 0
	for kill := range kills {
		var load sync.WaitGroup
		for _, w := range appenders {
			load.Go(func() { _ = w.run() }) // It ends with whatever error the kill gives it.
		}
		life := time.Duration(rng.IntN(600)) * time.Millisecond
		if kill%20 == 19 { // Now and then the daemon lives long enough to start a checkpoint by itself.
			life += 4800 * time.Millisecond
		}
		time.Sleep(life)
		s.Sh(`cd /; pid=$(info pid); [ "$1" = 0 ] || { osier gc "$MNT" 2> /dev/null & sleep 0.0$1; }; kill -KILL $pid; wait`, strconv.Itoa(rng.IntN(2)*rng.IntN(10)))
		load.Wait()
		s.Sh(`cd /; osier check "$STORE"; osier mount "$STORE" "$MNT"`)
		for _, w := range appenders {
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
