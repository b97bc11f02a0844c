package decompress

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/osierfs/osier/internal/testing/testkit"
)

var compressors = []string{"gzip", "zstd", "xz -1", "bzip2 -1", "lz4", "lz4 -l", "xz -1 --format=lzma"}

// compress runs a command line on some data.
func compress(t *testing.T, command string, plain []byte) []byte {
	t.Helper()
	words := strings.Fields(command)
	testkit.NeedTools(t, words[0])
	cmd := exec.Command(words[0], append(words[1:], "-c")...)
	cmd.Stdin = bytes.NewReader(plain)
	packed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return packed
}

func readAll(packed io.Reader) (plain []byte, trailingBytes int64, err error) {
	r := NewReader(packed)
	defer r.Close()
	plain, err = io.ReadAll(r)
	return plain, r.TrailingBytes, err
}

func wantPlain(t *testing.T, label string, packed, want []byte) {
	t.Helper()
	got, trailing, err := readAll(bytes.NewReader(packed))
	if !Recognizes(packed) || err != nil || trailing != 0 || !bytes.Equal(got, want) {
		t.Errorf("%s: %d of %d bytes, equal: %t, %d trailing: %v", label, len(got), len(want), bytes.Equal(got, want), trailing, err)
	}
}

func wantRefusal(t *testing.T, label string, packed []byte, message string) {
	t.Helper()
	if _, _, err := readAll(bytes.NewReader(packed)); err == nil || !strings.Contains(err.Error(), message) {
		t.Errorf("%s: got %v, want %q", label, err, message)
	}
}

// mixed returns stretches of noise, of repeats and of zeros, so that every type of block occurs.
func mixed(rng *rand.Rand, n int) (data []byte) {
	for len(data) < n {
		data = slices.Concat(data, testkit.Data(rng, rng.IntN(n/2)), make([]byte, rng.IntN(n/2)))
	}
	return data[:n]
}

func TestPaddingAndFurtherStreams(t *testing.T) {
	rng := testkit.Rand(1)
	first, second := mixed(rng, 20_000), mixed(rng, 3000)
	for _, command := range compressors {
		a, b := compress(t, command, first), compress(t, command, second)
		for _, n := range []int{0, 1, 2, 3, 4, 5, 511, 10240, 200_000} {
			label, zeros := fmt.Sprintf("%s with %d zeros", command, n), make([]byte, n)
			wantPlain(t, label, slices.Concat(a, zeros), first)
			if command != "lz4 -l" || n == 0 || n >= 4 { // It has no end mark to tell a few zeros from a length.
				wantPlain(t, label+" between", slices.Concat(a, zeros, b, zeros), slices.Concat(first, second))
			}
		}
		got, trailing, err := readAll(iotest.OneByteReader(bytes.NewReader(slices.Concat(a, b, []byte("a signature")))))
		if err != nil || trailing != 11 || !bytes.Equal(got, slices.Concat(first, second)) {
			t.Errorf("%s and other data: %d bytes, %d trailing: %v", command, len(got), trailing, err)
		}
	}
}

func TestOptionsOfEachCompressor(t *testing.T) {
	plain := mixed(testkit.Rand(2), 700_000)
	for _, command := range []string{
		"zstd --no-check", "zstd -19", "zstd --long=27", "zstd --stream-size=700000", "zstd --target-compressed-block-size=2000",
		"lz4 -B4 -BD", "lz4 -B4 -BX", "lz4 --no-frame-crc", "lz4 -9 -B7",
		"xz -0 --check=none", "xz -0 --check=crc32", "xz -0 --check=sha256", "xz -0 --block-size=100001", "xz -0 -T2 --block-size=65537",
		"xz --lzma2=dict=4KiB,lc=0,lp=4,pb=0", "xz --lzma2=dict=96KiB,lc=4,pb=4", "xz --format=lzma --lzma1=dict=12KiB,lc=0,lp=0,pb=0",
	} {
		wantPlain(t, command, compress(t, command, plain), plain)
	}
	for _, command := range compressors {
		wantPlain(t, command+" of nothing", slices.Concat(compress(t, command, nil), compress(t, command, plain[:9])), plain[:9])
		wantPlain(t, command+" of nothing, last", slices.Concat(compress(t, command, plain[:9]), compress(t, command, nil)), plain[:9])
	}
}

func TestSkippableFrames(t *testing.T) {
	plain := []byte("some data")
	for _, command := range []string{"zstd", "lz4"} {
		frame := compress(t, command, plain)
		for _, magic := range []string{"\x50\x2a\x4d\x18", "\x5f\x2a\x4d\x18"} {
			skipped := slices.Concat([]byte(magic), binary.LittleEndian.AppendUint32(nil, 100_000), bytes.Repeat([]byte{7}, 100_000))
			wantPlain(t, command, slices.Concat(skipped, frame, skipped, frame, skipped), slices.Concat(plain, plain))
			wantRefusal(t, command, slices.Concat(frame, skipped[:50]), "cut off")
		}
	}
}

// machineCode returns noise that is thick with what each filter looks for.
func machineCode(rng *rand.Rand, n int) []byte {
	code := testkit.Noise(rng, n)
	telling := []byte{0xe8, 0xe9, 0, 0xff, 0xeb, 0xf0, 0xf8, 0x48, 0x01, 0x40, 0x7f, 0x94, 0x90, 0x16, 0x50, 0xef, 0x17, 0x97, 0x31}
	for i := range code {
		if rng.IntN(4) > 0 {
			code[i] = telling[rng.IntN(len(telling))]
		}
	}
	return code
}

func TestXZFilters(t *testing.T) {
	code := machineCode(testkit.Rand(3), 150_003)
	chains := []string{"--delta", "--delta=dist=256", "--delta=dist=3 --x86 --arm"}
	for _, name := range []string{"x86", "powerpc", "ia64", "arm", "armthumb", "sparc", "arm64"} {
		chains = append(chains, "--"+name, "--"+name+"=start=4294901760 --block-size=100001")
	}
	for _, chain := range chains {
		wantPlain(t, chain, compress(t, "xz "+chain+" --lzma2=preset=0", code), code)
	}
}

// Not every xz has the filter for RISC-V, so this has a sum of what that of XZ Utils 5.8 gives.
func TestXZFilterForRISCV(t *testing.T) {
	f, err := newFilter(0x0b, []byte{0, 0, 0xff, 0x7f})
	testkit.Check(t, err)
	code, err := io.ReadAll(&filterReader{filter: f, in: bytes.NewReader(machineCode(testkit.Rand(3), 150_003))})
	testkit.Check(t, err)
	if sum := crc32.ChecksumIEEE(code); sum != 0xf2db2180 {
		t.Errorf("the sum is %#x", sum)
	}
}

func TestCutOrDamagedStreamsAreErrors(t *testing.T) {
	plain := mixed(testkit.Rand(4), 600)
	for _, command := range []string{"gzip", "zstd", "xz -0", "xz -0 -T2 --x86 --lzma2=preset=0", "bzip2 -1", "lz4", "xz -0 --format=lzma"} {
		packed := compress(t, command, plain)
		for length := signatureBytes; length < len(packed); length++ {
			wantRefusal(t, fmt.Sprint(command, " cut to ", length), packed[:length], "cut off")
		}
		broken := errors.New("the disk failed")
		_, _, err := readAll(io.MultiReader(bytes.NewReader(packed), iotest.ErrReader(broken)))
		testkit.WantError(t, command, err, broken)

		for at := signatureBytes; at < len(packed) && !strings.Contains(command, "lzma"); at++ { // That has no checksum.
			packed[at] ^= 0x10
			if got, _, err := readAll(bytes.NewReader(packed)); err == nil && !bytes.Equal(got, plain) {
				t.Errorf("%s: damage at %d changes the data unnoticed", command, at)
			}
			packed[at] ^= 0x10
		}
	}
}

func TestWindowsPastTheLimitAreRefused(t *testing.T) {
	plain := []byte("little data")
	xz := compress(t, "xz -0 -T1", plain)
	header := xz[12:24]
	header[4] = 39 // 3 GiB
	binary.LittleEndian.PutUint32(header[8:], crc32.ChecksumIEEE(header[:8]))
	wantRefusal(t, "xz", xz, "needs 3072 MiB of memory, and the limit is 2048 MiB")

	lzma := compress(t, "xz -0 --format=lzma", plain)
	binary.LittleEndian.PutUint32(lzma[1:], 3<<30)
	wantRefusal(t, "lzma", lzma, "needs 3072 MiB")

	zstd := compress(t, "zstd --long=31", plain)
	zstd[5] += 1 << 3 // Twice the window.
	wantRefusal(t, "zstd", slices.Concat(compress(t, "zstd", plain), zstd), "needs 4096 MiB")
}

func FuzzXZBlockHeader(f *testing.F) {
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if len(data) < 4 {
			return
		}
		if b, err := parseBlockHeader(data); err == nil && (b.dictionaryBytes < 4<<10 || len(b.filters) > 3) {
			t.Fatalf("%x gives %+v", data, b)
		}
	}, []byte("\x04\xc2\x80\x01\x80\x02\x03\x01\x00\x04\x00\x21\x01\x16\x00\x00"))
}
