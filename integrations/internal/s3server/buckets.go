package s3server

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

// ListBuckets leaves out the buckets that no request can name, such as those that hold uploads.
func (b *backend) ListBuckets(_ context.Context, in s3response.ListBucketsInput) (s3response.ListAllMyBucketsResult, error) {
	out := s3response.ListAllMyBucketsResult{Owner: s3response.CanonicalUser{ID: b.owner}, Prefix: in.Prefix}
	all, err := b.store.Buckets()
	listed := &out.Buckets.Bucket
	for _, bucket := range all {
		if !utils.IsValidBucketName(bucket.Name) || !strings.HasPrefix(bucket.Name, in.Prefix) || bucket.Name <= in.ContinuationToken {
			continue
		}
		if n := len(*listed); n > 0 && n == int(in.MaxBuckets) {
			out.ContinuationToken = (*listed)[n-1].Name
			break
		}
		*listed = append(*listed, s3response.ListAllMyBucketsEntry{Name: bucket.Name, CreationDate: bucket.Created})
	}
	return out, b.s3Error(err)
}

// legacyRegion is the one region in which S3 lets an owner create a bucket again.
const legacyRegion = "us-east-1"

func (b *backend) CreateBucket(_ context.Context, in *s3.CreateBucketInput, _ []byte) error {
	if c := in.CreateBucketConfiguration; c != nil && len(c.Tags) > 0 {
		return notImplemented("tags")
	}
	switch err := b.createBucket(*in.Bucket); {
	case !errors.Is(err, fs.ErrExist):
		return b.s3Error(err)
	case b.region != legacyRegion:
		return s3err.GetBucketErr(s3err.ErrBucketAlreadyOwnedByYou, *in.Bucket)
	}
	return nil
}

// createBucket returns fs.ErrExist if the bucket exists, and checks for that first. Clients create
// their bucket before each use, and that must work on a full or read-only store too, and for a name
// that no new bucket may have.
func (b *backend) createBucket(name string) error {
	if err := b.findBucket(name); !errors.Is(err, object.ErrNoBucket) {
		return cmp.Or(err, fs.ErrExist)
	}
	if err := checkNewBucketName(name); err != nil {
		return err
	}
	return b.store.CreateBucket(name)
}

// DeleteBucket drops the bucket's unfinished uploads with it.
func (b *backend) DeleteBucket(_ context.Context, bucket string) error {
	b.deleting.Lock()
	defer b.deleting.Unlock()
	return b.update(func(tx *object.Tx) error {
		if err := tx.DeleteBucket(bucket); err != nil {
			return err
		}
		for record, err := range b.store.List(uploadsBucket, bucket+"/", "") {
			if errors.Is(err, object.ErrNoBucket) { // There has never been an upload.
				break
			} else if err != nil {
				return err
			}
			if err := requireUnchanged(tx, uploadsBucket, record); err != nil {
				return err
			}
			if err := parseUpload(record).drop(tx); err != nil {
				return err
			}
		}
		return nil
	})
}

// findBucket returns object.ErrNoBucket unless a bucket exists. The store has no call for that, so it
// looks up an arbitrary key.
func (b *backend) findBucket(name string) error {
	if _, err := b.store.Stat(name, "\x00"); !errors.Is(err, object.ErrNotFound) {
		return err
	}
	return nil
}

// GetBucketAcl is how the gateway learns that a bucket exists. It takes an empty ACL to mean that the
// bucket belongs to the root user, who is our only one.
func (b *backend) GetBucketAcl(_ context.Context, in *s3.GetBucketAclInput) ([]byte, error) { //nolint:revive // The name is the gateway's.
	return nil, b.s3Error(b.findBucket(*in.Bucket))
}

// The rest answer as S3 does for a bucket on which nothing has been set.

func (*backend) HeadBucket(context.Context, *s3.HeadBucketInput) (*s3.HeadBucketOutput, error) {
	return &s3.HeadBucketOutput{}, nil
}

func (*backend) GetBucketVersioning(context.Context, string) (s3response.GetBucketVersioningOutput, error) {
	return s3response.GetBucketVersioningOutput{}, nil
}

func (*backend) GetBucketPolicy(context.Context, string) ([]byte, error) {
	return nil, s3err.GetAPIError(s3err.ErrNoSuchBucketPolicy)
}

func (*backend) GetBucketCors(context.Context, string) ([]byte, error) {
	return nil, s3err.GetAPIError(s3err.ErrNoSuchCORSConfiguration)
}

func (*backend) GetBucketTagging(context.Context, string) (map[string]string, error) {
	return nil, s3err.GetAPIError(s3err.ErrBucketTaggingNotFound)
}

func (*backend) GetObjectLockConfiguration(context.Context, string) ([]byte, error) {
	return nil, s3err.GetAPIError(s3err.ErrObjectLockConfigurationNotFound)
}
