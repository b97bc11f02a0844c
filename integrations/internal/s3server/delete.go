package s3server

import (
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
		if err := checkKey(*in.Key); err != nil {
			return err
		}
		if err := requireConditions(ctx, tx, *in.Bucket, *in.Key); err != nil {
			return err
		}
		return deleteIf(tx, *in.Bucket, target)
	})
}

// deleteIf deletes an object, provided that it has whichever ETag, time and size the target gives. A
// missing object is not an error.
func deleteIf(tx *object.Tx, bucket string, target types.ObjectIdentifier) error {
	err := tx.Require(bucket, *target.Key, func(info *object.Info) error {
		if info == nil {
			return nil
		}
		byETag := conditions{match: aws.ToString(target.ETag)}
		if err := byETag.check(*info); err != nil {
			return err
		}
		return gateway.EvaluateObjectDeletePreconditions("", info.Modified, info.Size,
			gateway.ObjectDeletePreconditions{IfMatchLastModTime: target.LastModifiedTime, IfMatchSize: target.Size})
	})
	if err != nil {
		return err
	}
	return tx.Delete(bucket, *target.Key)
}

// DeleteObjects first tries to delete all the objects in one transaction. If that fails, each object
// gets a transaction of its own, and so its own result.
func (b *backend) DeleteObjects(ctx context.Context, in *s3.DeleteObjectsInput) (out s3response.DeleteResult, _ error) {
	var request struct{ Quiet bool } // The gateway does not pass this on.
	targets := in.Delete.Objects
	if xml.Unmarshal(requestCtx(ctx).Request.Body(), &request) != nil || len(targets) > maxDeletes {
		return out, s3err.GetAPIError(s3err.ErrMalformedXML)
	}
	batchErr := b.deleteAll(*in.Bucket, targets)
	for i, target := range targets {
		err := batchErr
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
	return b.update(func(tx *object.Tx) error {
		for _, target := range targets {
			if version := aws.ToString(target.VersionId); version != "" && version != onlyVersion {
				return s3err.GetAPIError(s3err.ErrNoSuchVersion)
			}
			if err := checkKey(aws.ToString(target.Key)); err != nil {
				return err
			}
			if err := deleteIf(tx, bucket, target); err != nil {
				return err
			}
		}
		return nil
	})
}
