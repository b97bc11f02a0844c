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
	// value is in base64. A composite checksum, which is a checksum of the parts' checksums, ends
	// with a dash and the number of parts.
	value string
}

func checksumOf(a attrs) checksum {
	return checksum{types.ChecksumAlgorithm(a[attrAlgorithm]), a[attrChecksum]}
}

// kind tells a composite checksum from one of the whole object's data.
func (c checksum) kind() types.ChecksumType {
	switch {
	case c.value == "":
		return ""
	case strings.Contains(c.value, "-"):
		return types.ChecksumTypeComposite
	}
	return types.ChecksumTypeFullObject
}

// algorithms returns the algorithm as the list that a listing has for it.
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

// promisedChecksum returns the checksum that a request says its body has, in a header or in a
// presigned URL. If the checksum comes in a trailer, only its algorithm is known yet, and the gateway
// verifies the value.
func promisedChecksum(ctx context.Context, algorithm types.ChecksumAlgorithm, inHeader checksum) checksum {
	const emptyCRC32 = "AAAAAA==" // Some SDKs put the CRC32 of no data in every URL that they sign.
	for name, value := range requestCtx(ctx).QueryArgs().All() {
		named, ok := strings.CutPrefix(strings.ToUpper(string(name)), "X-AMZ-CHECKSUM-")
		inURL := checksum{types.ChecksumAlgorithm(named), string(value)}
		if ok && algorithm == "" && slices.Contains(algorithm.Values(), inURL.algorithm) && inURL.value != emptyCRC32 {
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

// A digester computes the ETag and the checksum of what is read through it. Instead of io.EOF it
// returns an error if the body does not have the promised length or checksum.
type digester struct {
	body      *utils.HashReader
	algorithm types.ChecksumAlgorithm
	md5       hash.Hash
	left      int64 // bytes of the promised length that have not been read
}

// newDigester returns a digester for a body of size bytes. If promised has an algorithm but no value,
// the checksum is computed and not verified.
func newDigester(body io.Reader, size int64, promised checksum) (*digester, error) {
	hashed, err := utils.NewHashReader(body, promised.value, hashType(promised.algorithm))
	if err != nil {
		return nil, s3err.GetAPIError(s3err.ErrInvalidChecksumAlgorithm)
	}
	return &digester{body: hashed, algorithm: promised.algorithm, md5: md5.New(), left: size}, nil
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

// attrs returns the attributes for the ETag and the checksum. The whole body must have been read.
func (d *digester) attrs() attrs {
	a := attrs{attrETag: d.etag()}
	d.checksum().addTo(a)
	return a
}

// digest reads a span of a stored object for its ETag and checksum. The caller has seen the object
// before, so if it is too short for the span, it has been replaced.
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
	if err != nil {
		return nil, err
	}
	_, err = io.Copy(io.Discard, d)
	return d, err
}

// wholeChecksum returns the full-object checksum of a span. It reads the span unless known is already
// that checksum.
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
