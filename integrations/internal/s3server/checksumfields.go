package s3server

import (
	"slices"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3response"
)

// A checksummed is a request or response that has one field for each checksum algorithm, such as
// ChecksumCRC32. These types share no method, so fieldsOf lists the fields of each.
type checksummed interface {
	s3response.PutObjectInput | s3response.PutObjectOutput | s3response.CopyObjectResult | s3response.CopyPartResult |
		s3response.Part | s3response.CompleteMultipartUploadResult | s3.UploadPartInput | s3.UploadPartOutput |
		s3.CompleteMultipartUploadInput | s3.GetObjectOutput | s3.HeadObjectOutput | types.CompletedPart | types.Checksum
}

// checksumAlgorithms lists every algorithm that the SDK knows.
var checksumAlgorithms = [...]types.ChecksumAlgorithm{"CRC32", "CRC32C", "SHA1", "SHA256", "CRC64NVME", "SHA512", "MD5", "XXHASH64", "XXHASH3", "XXHASH128"}

// checksumFields points to the checksum fields of one message, in the order of checksumAlgorithms.
type checksumFields [len(checksumAlgorithms)]**string

// checksumIn returns the first checksum that a message carries, if any.
func checksumIn[M checksummed](message *M) checksum {
	for i, field := range fieldsOf(message) {
		if value := *field; value != nil && *value != "" {
			return checksum{checksumAlgorithms[i], *value}
		}
	}
	return checksum{}
}

// setChecksum stores c in the message's field for its algorithm. It ignores an empty checksum, and
// an unknown algorithm, which a Go program may have put in an object's attributes.
func setChecksum[M checksummed](message *M, c checksum) {
	if i := slices.Index(checksumAlgorithms[:], c.algorithm); i >= 0 && c.value != "" {
		*fieldsOf(message)[i] = &c.value
	}
}

func fieldsOf[M checksummed](message *M) checksumFields {
	switch m := any(message).(type) {
	case *s3response.PutObjectInput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3response.PutObjectOutput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3response.CopyObjectResult:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3response.CopyPartResult:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3response.Part:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3response.CompleteMultipartUploadResult:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3.UploadPartInput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3.UploadPartOutput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3.CompleteMultipartUploadInput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3.GetObjectOutput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *s3.HeadObjectOutput:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *types.CompletedPart:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	case *types.Checksum:
		return checksumFields{&m.ChecksumCRC32, &m.ChecksumCRC32C, &m.ChecksumSHA1, &m.ChecksumSHA256, &m.ChecksumCRC64NVME,
			&m.ChecksumSHA512, &m.ChecksumMD5, &m.ChecksumXXHASH64, &m.ChecksumXXHASH3, &m.ChecksumXXHASH128}
	}
	panic("s3server: fieldsOf lacks a case for a type in checksummed")
}
