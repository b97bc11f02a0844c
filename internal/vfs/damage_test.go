package vfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

const pageBytes = 4096

// A sample is a small store to damage copies of.
type sample struct {
	disk *device.Simulated
	want vfskit.Listing
	// before lists what each operation that is only in the log left.
	before []string
}

// newSample makes a store of several levels, with clones and hard links. If it is
// to be a crashed one, its last operations are synced, but only in the log.
func newSample(t *testing.T, crashed bool) sample {
	disk, rng := device.NewSimulated(), testkit.Rand(1)
	f := vfskit.Open(t, disk, faultkit.SmallOptions())
	f.Mkdir("a")
	for i := range 30 {
		h := f.WriteFile(fmt.Sprint("a/", i), testkit.Data(rng, []int{20, 100, 180, 180, 5000}[i%5]))
		if i%10 == 0 {
			testkit.Check(t, h.SetXattr("user.x", testkit.Noise(rng, 20*i), vfs.XattrOptions{}))
		}
	}
	f.WriteFile("large", testkit.Noise(rng, 70_000))
	f.LinkPath("a/4", "a/link")
	f.ClonePath("a", "b")
	f.WriteAt(f.Handle("b/9"), []byte("patch"), 100)
	f.Reopen()
	s := sample{before: []string{f.Listing().String()}}
	for i := range 6 {
		h := f.CreatePath(fmt.Sprint("late", i), vfs.CreateSpec{Mode: syscall.S_IFREG})
		s.before = append(s.before, f.Listing().String())
		f.WriteAt(h, testkit.Noise(rng, 150+i%2*3000), 0)
		s.before = append(s.before, f.Listing().String())
		testkit.Check(t, f.Sync())
	}
	s.want = f.Listing()
	if !crashed {
		testkit.Check(t, f.Close())
	}
	s.disk = disk.Kill()
	return s
}

func storeFile(t *testing.T, disk device.Device, name string) device.File {
	f, err := disk.Open(name)
	testkit.Check(t, err)
	return f
}

func readFileBytes(t *testing.T, disk device.Device, name string) []byte {
	f := storeFile(t, disk, name)
	size, err := f.Size()
	data := make([]byte, size)
	testkit.Check(t, errors.Join(err, device.ReadFull(f, name, data, 0)))
	return data
}

// A storedPage is a page of a store that is not blank, up to its last byte that is not zero.
type storedPage struct {
	file string
	at   int64
	data []byte
}

func (s sample) pages(t *testing.T) (pages []storedPage) {
	names, err := s.disk.List()
	testkit.Check(t, err)
	for _, name := range names {
		at := int64(0)
		for page := range slices.Chunk(readFileBytes(t, s.disk, name), pageBytes) {
			if data := bytes.TrimRight(page, "\x00"); len(data) > 0 {
				pages = append(pages, storedPage{name, at, data})
			}
			at += pageBytes
		}
	}
	return pages
}

func (p storedPage) overwrite(t *testing.T, disk device.Device, data []byte) {
	data = slices.Concat(data, make([]byte, max(0, len(p.data)-len(data))))
	vfskit.Overwrite(t, disk, p.file, p.at, data)
}

func (p storedPage) flip(t *testing.T, disk device.Device, rng *rand.Rand) {
	data := slices.Clone(p.data)
	data[rng.IntN(len(data))] ^= 1 << rng.IntN(8)
	p.overwrite(t, disk, data)
}

// checkReads requires every read of a damaged store to give the right bytes or an error,
// and the checker to name what cannot be read. It returns those names, or "." if
// the store does not open.
func (s sample) checkReads(t *testing.T, damage string, disk *device.Simulated) (lost []string) {
	report, err := check.Device(disk.Kill(), faultkit.SmallOptions(), nil)
	testkit.Check(t, err)
	v, _, err := vfskit.OpenVolume(disk.Kill(), faultkit.SmallOptions(), 0)
	if err != nil {
		if !errors.Is(err, device.ErrDamaged) || report.Sound() {
			t.Fatalf("%s: opening fails with %v, and the checker says %+v", damage, err, report)
		}
		return s.salvage(t, damage, disk)
	}
	defer v.Close()
	got, unreadable := vfskit.ReadListing(v.Root())
	for name, err := range unreadable {
		named := func(d check.Damage) bool {
			return d.Path == name || d.Path == "." || strings.HasPrefix(name, d.Path+"/")
		}
		if !errors.Is(err, device.ErrDamaged) || !slices.ContainsFunc(report.Damaged, named) {
			t.Fatalf("%s: %q fails with %v, and the checker says %+v", damage, name, err, report)
		}
	}
	for name, line := range s.want {
		hidden := name
		for unreadable[hidden] == nil && hidden != "." {
			hidden = path.Dir(hidden)
		}
		// Which name of a file comes first depends on which can be listed.
		if got[name] != line && unreadable[hidden] == nil && (len(unreadable) == 0 || !strings.HasPrefix(line, "a link")) {
			t.Fatalf("%s: %q is %q, want %q", damage, name, got[name], line)
		}
	}
	if len(got) > len(s.want) {
		t.Fatalf("%s: there are more entries than there were", damage)
	}
	return slices.Sorted(maps.Keys(unreadable))
}

// salvage requires a store that refuses to open to hold, if anything, the state of some earlier time.
func (s sample) salvage(t *testing.T, damage string, disk *device.Simulated) (lost []string) {
	options := faultkit.SmallOptions()
	options.Salvage, options.ReadOnly = true, true
	v, _, err := vfskit.OpenVolume(disk, options, 0)
	if err != nil {
		return []string{"."}
	}
	defer v.Close()
	got, unreadable := vfskit.ReadListing(v.Root())
	if len(unreadable) == 0 && !slices.Contains(s.before, got.String()) {
		t.Fatalf("%s: salvaging gives a state that never was:\n%s", damage, got.Diff(s.want))
	}
	return slices.Sorted(maps.Keys(unreadable))
}

func eachSample(t *testing.T, test func(t *testing.T, s sample, rng *rand.Rand)) {
	for name, crashed := range map[string]bool{"closed": false, "crashed": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testkit.Seeds(t, 1, func(t *testing.T, rng *rand.Rand) { test(t, newSample(t, crashed), rng) })
		})
	}
}

func TestOneBadPageCostsAtMostOneFile(t *testing.T) {
	eachSample(t, func(t *testing.T, s sample, rng *rand.Rand) {
		losses := 0
		for _, p := range s.pages(t) {
			for _, how := range []string{"a flipped bit", "another", "zeros", "noise"} {
				if testing.Short() && rng.IntN(8) > 0 {
					continue
				}
				disk := s.disk.Kill()
				switch how {
				case "zeros":
					p.overwrite(t, disk, nil)
				case "noise":
					p.overwrite(t, disk, testkit.Noise(rng, pageBytes))
				default:
					p.flip(t, disk, rng)
				}
				damage, files := fmt.Sprintf("%s in %s at %d", how, p.file, p.at), map[string]bool{}
				for _, name := range s.checkReads(t, damage, disk) {
					files[strings.Replace(path.Base(name), "link", "4", 1)] = true // Clones and links share a file.
				}
				losses += len(files)
				if len(files) > 1 || files["."] || files["a"] || files["b"] {
					t.Fatalf("%s: lost %v", damage, files)
				}
			}
		}
		if losses == 0 {
			t.Error("no damage hit any file")
		}
	})
}

func TestWiderDamageIsNeverReturnedAsData(t *testing.T) {
	eachSample(t, func(t *testing.T, s sample, rng *rand.Rand) {
		pages := s.pages(t)
		for i, p := range pages {
			if testing.Short() && i%8 > 0 {
				continue
			}
			disk, other := s.disk.Kill(), pages[rng.IntN(len(pages))]
			p.overwrite(t, disk, other.data)
			other.overwrite(t, disk, p.data)
			s.checkReads(t, fmt.Sprintf("%s at %d swapped with %s at %d", p.file, p.at, other.file, other.at), disk)

			disk = s.disk.Kill()
			for _, next := range pages[i:min(i+3, len(pages))] {
				next.flip(t, disk, rng)
			}
			s.checkReads(t, fmt.Sprintf("three pages from %s at %d", p.file, p.at), disk)

			disk = s.disk.Kill()
			size := p.at + int64(rng.IntN(len(p.data)))
			testkit.Check(t, storeFile(t, disk, p.file).Truncate(size))
			s.checkReads(t, fmt.Sprintf("%s cut to %d", p.file, size), disk)
		}
		names, err := s.disk.List()
		testkit.Check(t, err)
		for _, name := range names {
			disk := s.disk.Kill()
			testkit.Check(t, disk.Remove(name))
			if lost := s.checkReads(t, name+" deleted", disk); len(lost) > 0 && !strings.HasPrefix(name, "osier.slots") {
				t.Errorf("without %s, %q are lost", name, lost)
			}
		}
	})
}

func TestEveryBitOfAClosedStoreIsCheckedAndRepairedIfItCanBe(t *testing.T) {
	s, rng := newSample(t, false), testkit.Rand(1)
	salvage := faultkit.SmallOptions()
	salvage.Salvage = true
	for i, p := range s.pages(t) {
		if p.file == journal.FileName || strings.HasPrefix(p.file, "osier.super") || testing.Short() && i%8 > 0 {
			continue // The log is spent, and a superblock may be followed by the end of a longer one.
		}
		disk := s.disk.Kill()
		p.flip(t, disk, rng)
		report, err := check.Device(disk, faultkit.SmallOptions(), nil)
		testkit.Check(t, err)
		if report.Sound() && p.file == "osier.counts" {
			continue // Each page has two places, and one is stale.
		} else if report.Sound() {
			t.Fatalf("a bit of %s at %d went unnoticed", p.file, p.at)
		}
		f := vfskit.Open(t, disk, salvage)
		for _, d := range report.Damaged {
			f.RemovePaths(d.Path)
		}
		if len(report.Damaged) == 0 && len(report.Faults) > 0 && p.file != "osier.counts" {
			t.Fatalf("%s at %d: %q harm no entry", p.file, p.at, report.Faults)
		}
		f.ReleaseHeld()
		testkit.Check(t, errors.Join(f.Collect(t.Context()), f.Close()))
		if err := vfskit.ReportError(check.Device(disk, faultkit.SmallOptions(), nil)); err != nil {
			t.Fatalf("%s at %d, once repaired: %v", p.file, p.at, err)
		}
	}
}

func TestDamagedLogIsRefusedUntilSalvaged(t *testing.T) {
	s := newSample(t, true)
	log := readFileBytes(t, s.disk, journal.FileName)
	at := bytes.Index(log, []byte("late3"))
	storedPage{journal.FileName, int64(at), nil}.overwrite(t, s.disk, []byte("L"))
	for range 2 { // The first refusal must not have dropped anything.
		if _, _, err := vfskit.OpenVolume(s.disk, faultkit.SmallOptions(), 0); !errors.Is(err, device.ErrDamaged) {
			t.Fatalf("got %v, want damage", err)
		}
	}
	options := faultkit.SmallOptions()
	options.Salvage = true
	f := vfskit.Open(t, s.disk, options)
	if got := f.Listing().String(); got != s.before[6] {
		t.Fatalf("salvaged\n%s\nwant all up to late2", got)
	}
	f.WriteFile("after", []byte("new"))
	testkit.Check(t, f.Sync())
	after := vfskit.Open(t, s.disk.PowerCut(1), faultkit.SmallOptions())
	after.WantFile("after", []byte("new"))
	after.WantSound()
}

func TestOldSuperblocksAreNoQuietRollback(t *testing.T) {
	s := newSample(t, false)
	old := readFileBytes(t, s.disk, "osier.super-a")
	f := vfskit.Open(t, s.disk, faultkit.SmallOptions())
	for range 100 { // The log goes round.
		f.WriteAt(f.Handle("large"), testkit.Noise(testkit.Rand(1), 3000), 1)
		testkit.Check(t, f.Sync())
	}
	testkit.Check(t, f.Close())
	for _, name := range []string{"osier.super-a", "osier.super-b"} {
		storedPage{file: name}.overwrite(t, s.disk, old)
	}
	if _, _, err := vfskit.OpenVolume(s.disk, faultkit.SmallOptions(), 0); !errors.Is(err, device.ErrDamaged) {
		t.Fatalf("got %v, want damage", err)
	}
}
