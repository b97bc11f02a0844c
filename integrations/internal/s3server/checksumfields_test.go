package s3server

import (
	"reflect"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3response"
)

// This also fails when a new version of the SDK brings an algorithm that fieldsOf does not list.
func TestEachAlgorithmHasItsOwnField(t *testing.T) {
	checkFields[s3response.PutObjectInput](t)
	checkFields[s3response.PutObjectOutput](t)
	checkFields[s3response.CopyObjectResult](t)
	checkFields[s3response.CopyPartResult](t)
	checkFields[s3response.Part](t)
	checkFields[s3response.CompleteMultipartUploadResult](t)
	checkFields[s3.UploadPartInput](t)
	checkFields[s3.UploadPartOutput](t)
	checkFields[s3.CompleteMultipartUploadInput](t)
	checkFields[s3.GetObjectOutput](t)
	checkFields[s3.HeadObjectOutput](t)
	checkFields[types.CompletedPart](t)
	checkFields[types.Checksum](t)
}

func checkFields[M checksummed](t *testing.T) {
	t.Helper()
	for _, algorithm := range types.ChecksumAlgorithm("").Values() {
		message, want := new(M), checksum{algorithm, "sum"}
		setChecksum(message, want)
		field := reflect.ValueOf(message).Elem().FieldByName("Checksum" + string(algorithm))
		if !field.IsValid() || field.IsNil() || checksumIn(message) != want {
			t.Errorf("%T does not keep %s in the field of that name", message, algorithm)
		}
	}
}
