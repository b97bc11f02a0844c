package s3server

import (
	"cmp"
	"context"
	"encoding/xml"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

func (b *backend) DeleteObject(ctx context.Context, in *s3.DeleteObjectInput) (*s3.DeleteObjectOutput, error) {
	target := types.ObjectIdentifier{Key: in.Key, Size: in.IfMatchSize, LastModifiedTime: in.IfMatchLastModifiedTime}
	return &s3.DeleteObjectOutput{}, b.update(func(tx *object.Tx) error {
		return cmp.Or(checkKey(*in.Key), requireConditions(ctx, tx, *in.Bucket, *in.Key), deleteIf(tx, *in.Bucket, target))
	})
}

// deleteIf removes an object, if it is as the target says.
func deleteIf(tx *object.Tx, bucket string, target types.ObjectIdentifier) error {
	err := tx.Require(bucket, *target.Key, func(info *object.Info) error {
		if info == nil {
			return nil
		}
		return cmp.Or(conditions{match: aws.ToString(target.ETag)}.check(*info),
			gateway.EvaluateObjectDeletePreconditions("", info.Modified, info.Size,
				gateway.ObjectDeletePreconditions{IfMatchLastModTime: target.LastModifiedTime, IfMatchSize: target.Size}))
	})
	return cmp.Or(err, tx.Delete(bucket, *target.Key))
}

// DeleteObjects makes one transaction of them all. If that fails, each gets its own, and so its own answer.
func (b *backend) DeleteObjects(ctx context.Context, in *s3.DeleteObjectsInput) (out s3response.DeleteResult, _ error) {
	var request struct{ Quiet bool } // The gateway leaves this out.
	targets := in.Delete.Objects
	if xml.Unmarshal(exchange(ctx).Request.Body(), &request) != nil || len(targets) > maxDeletes {
		return out, s3err.GetAPIError(s3err.ErrMalformedXML)
	}
	together := b.deleteAll(*in.Bucket, targets)
	for i, target := range targets {
		err := together
		if err != nil {
			err = b.deleteAll(*in.Bucket, targets[i:i+1])
		}
		if err != nil {
			out.Error = append(out.Error, s3err.ObjectDeleteError(target.Key, target.VersionId, err))
		} else if !request.Quiet {
			out.Deleted = append(out.Deleted, types.DeletedObject{Key: target.Key, VersionId: target.VersionId})
		}
	}
	return out, nil
}

func (b *backend) deleteAll(bucket string, targets []types.ObjectIdentifier) error {
	return b.update(func(tx *object.Tx) (err error) {
		for _, target := range targets {
			if version := aws.ToString(target.VersionId); version != "" && version != onlyVersion {
				return s3err.GetAPIError(s3err.ErrNoSuchVersion)
			}
			if err = checkKey(aws.ToString(target.Key)); err == nil {
				err = deleteIf(tx, bucket, target)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
