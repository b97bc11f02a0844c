package s3server

import (
	"context"
	"crypto/md5"
	"errors"
	"hash"
	"io"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"

	"github.com/osierfs/osier/object"
)

// A checksum is one that a client has asked for, besides the ETag. The zero value is none.
type checksum struct {
	algorithm types.ChecksumAlgorithm
	value     string // in base64; that of the parts' checksums has a dash and their number too
}

func checksumOf(a attrs) checksum {
	return checksum{types.ChecksumAlgorithm(a[attrAlgorithm]), a[attrChecksum]}
}

func (c checksum) kind() types.ChecksumType {
	switch {
	case c.value == "":
		return ""
	case strings.Contains(c.value, "-"):
		return types.ChecksumTypeComposite
	}
	return types.ChecksumTypeFullObject
}

func (c checksum) algorithms() []types.ChecksumAlgorithm {
	if c.value == "" {
		return nil
	}
	return []types.ChecksumAlgorithm{c.algorithm}
}

func (c checksum) addTo(a attrs) {
	if c.value != "" {
		a[attrAlgorithm], a[attrChecksum] = string(c.algorithm), c.value
	}
}

// promisedChecksum returns what a request says of its body. The value of one in a
// trailer is not known yet, and the gateway checks it.
func promisedChecksum(ctx context.Context, algorithm types.ChecksumAlgorithm, inHeader checksum) checksum {
	const ofNothing = "AAAAAA==" // Some SDKs put this CRC32 in every URL that they sign.
	for name, value := range exchange(ctx).QueryArgs().All() {
		named, ok := strings.CutPrefix(strings.ToUpper(string(name)), "X-AMZ-CHECKSUM-")
		inURL := checksum{types.ChecksumAlgorithm(named), string(value)}
		if ok && algorithm == "" && slices.Contains(algorithm.Values(), inURL.algorithm) && inURL.value != ofNothing {
			return inURL
		}
	}
	return checksum{algorithm, inHeader.value}
}

func hashType(algorithm types.ChecksumAlgorithm) utils.HashType {
	if algorithm == "" {
		return utils.HashTypeNone
	}
	return utils.HashType(strings.ToLower(string(algorithm)))
}

// A digester hashes what is read through it. In place of the end it reports a body that
// is not as long as was promised, or has another checksum.
type digester struct {
	body      *utils.HashReader
	algorithm types.ChecksumAlgorithm
	md5       hash.Hash
	left      int64
}

// newDigester takes a checksum that has no value if none was promised.
func newDigester(body io.Reader, size int64, promised checksum) (*digester, error) {
	hashed, err := utils.NewHashReader(body, promised.value, hashType(promised.algorithm))
	if err != nil {
		return nil, s3err.GetAPIError(s3err.ErrInvalidChecksumAlgorithm)
	}
	return &digester{hashed, promised.algorithm, md5.New(), size}, nil
}

func (d *digester) Read(p []byte) (int, error) {
	n, err := d.body.Read(p)
	d.md5.Write(p[:n])
	d.left -= int64(n)
	if d.left < 0 || d.left > 0 && errors.Is(err, io.EOF) {
		return n, s3err.GetAPIError(s3err.ErrIncompleteBody)
	}
	return n, err
}

func (d *digester) etag() string       { return gateway.GenerateEtag(d.md5) }
func (d *digester) checksum() checksum { return checksum{d.algorithm, d.body.Sum()} }

// attrs returns the ETag and the checksum, once all has been read.
func (d *digester) attrs() attrs {
	a := attrs{attrETag: d.etag()}
	d.checksum().addTo(a)
	return a
}

// digest reads a span of an object that has been seen.
func (b *backend) digest(span object.Span, algorithm types.ChecksumAlgorithm) (*digester, error) {
	r, err := b.store.Open(span.Bucket, span.Key)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	if span.Offset+span.Size > r.Info().Size {
		return nil, errReplaced
	}
	d, err := newDigester(io.NewSectionReader(r, span.Offset, span.Size), span.Size, checksum{algorithm: algorithm})
	if err == nil {
		_, err = io.Copy(io.Discard, d)
	}
	return d, err
}

// wholeChecksum returns that of all in a span, which it reads unless that is known.
func (b *backend) wholeChecksum(span object.Span, known checksum, algorithm types.ChecksumAlgorithm) (checksum, error) {
	if known.algorithm == algorithm && known.kind() == types.ChecksumTypeFullObject {
		return known, nil
	}
	d, err := b.digest(span, algorithm)
	if err != nil {
		return checksum{}, err
	}
	return d.checksum(), nil
}
