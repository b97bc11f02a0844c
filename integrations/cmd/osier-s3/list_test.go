package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func (r *rig) keys() (keys []string) {
	for _, o := range must(r.ListObjectsV2(r.t.Context(), &s3.ListObjectsV2Input{Bucket: bucket})).Contents {
		keys = append(keys, *o.Key)
	}
	return keys
}

type question struct {
	prefix, delimiter, after *string
	limit                    *int32
}

// answer is the model of a listing. A common prefix is marked with a trailing NUL, which keeps its order.
func (q question) answer(keys []string) []string {
	names := map[string]bool{}
	for _, key := range keys {
		rest, ok := strings.CutPrefix(key, *q.prefix)
		mark := ""
		if first, _, common := strings.Cut(rest, *q.delimiter); common && *q.delimiter != "" {
			key, mark = *q.prefix+first+*q.delimiter, "\x00"
		}
		if ok && key > *q.after {
			names[key+mark] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// A lister returns a page and the place after it, which is nil at the end.
type lister func(q question, place []*string) (keys []string, common []types.CommonPrefix, next []*string)

func (r *rig) listers() map[string]lister {
	ctx := r.t.Context()
	more := func(truncated *bool, place ...*string) []*string {
		if !*truncated {
			return nil
		}
		return place
	}
	keysOf := func(objects []types.Object) (keys []string) {
		for _, o := range objects {
			keys = append(keys, *o.Key)
		}
		return keys
	}
	return map[string]lister{
		"ListObjects": func(q question, place []*string) ([]string, []types.CommonPrefix, []*string) {
			out := must(r.ListObjects(ctx, &s3.ListObjectsInput{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxKeys: q.limit, Marker: place[0]}))
			return keysOf(out.Contents), out.CommonPrefixes, more(out.IsTruncated, out.NextMarker)
		},
		"ListObjectsV2": func(q question, place []*string) ([]string, []types.CommonPrefix, []*string) {
			out := must(r.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxKeys: q.limit, StartAfter: place[0], ContinuationToken: place[1]}))
			same(r.t, "KeyCount", int(*out.KeyCount), len(out.Contents)+len(out.CommonPrefixes))
			return keysOf(out.Contents), out.CommonPrefixes, more(out.IsTruncated, place[0], out.NextContinuationToken)
		},
		"ListObjectVersions": func(q question, place []*string) (keys []string, _ []types.CommonPrefix, _ []*string) {
			out := must(r.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxKeys: q.limit, KeyMarker: place[0], VersionIdMarker: place[1]}))
			for _, v := range out.Versions {
				keys = append(keys, *v.Key)
			}
			return keys, out.CommonPrefixes, more(out.IsTruncated, out.NextKeyMarker, out.NextVersionIdMarker)
		},
		"ListMultipartUploads": func(q question, place []*string) (keys []string, _ []types.CommonPrefix, _ []*string) {
			out := must(r.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxUploads: q.limit, KeyMarker: place[0], UploadIdMarker: place[1]}))
			for _, u := range out.Uploads {
				keys = append(keys, *u.Key)
			}
			return keys, out.CommonPrefixes, more(out.IsTruncated, out.NextKeyMarker, out.NextUploadIdMarker)
		},
	}
}

func TestListingsMatchModel(t *testing.T) {
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		r := newRig(t, false)
		word := func(most int) (word string) {
			for range rng.IntN(most + 1) {
				word += []string{"a", "1", "/", "-", "é"}[rng.IntN(5)] // An upload's id has some of these too.
			}
			return word
		}
		var keys []string
		for len(keys) < 60 {
			if key := word(4); strings.Trim(key, "/") != "" && !slices.Contains(keys, key) {
				keys = append(keys, key)
				r.put(key, nil)
				r.startUpload(s3.CreateMultipartUploadInput{Key: &key})
			}
		}
		for range 40 {
			q := question{new(word(1)), new([]string{"", "/", "/", word(2)}[rng.IntN(4)]), new(word(2)), new(1 + rng.Int32N(9))}
			for name, list := range r.listers() {
				var got []string
				for place := []*string{q.after, nil}; place != nil && len(got) <= len(keys); {
					page, common, next := list(q, place)
					for _, c := range common {
						page = append(page, *c.Prefix+"\x00")
					}
					if len(page) > int(*q.limit) || next != nil && len(page) < int(*q.limit) {
						t.Fatalf("%s has a page of %d, for a limit of %d", name, len(page), *q.limit)
					}
					slices.Sort(page)
					got, place = append(got, page...), next
				}
				same(t, fmt.Sprintf("%s %q", name, aws.ToStringSlice([]*string{q.prefix, q.delimiter, q.after})), fmt.Sprintf("%q", got), fmt.Sprintf("%q", q.answer(keys)))
			}
		}
	})
}
