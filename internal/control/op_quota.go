package control

import "github.com/osierfs/osier/internal/vfs"

// A Quota is a directory's limit, which may be [vfs.NoQuota], and the bytes that count against it.
type Quota struct{ LimitBytes, UsedBytes uint64 }

type setQuotaArgs struct{ LimitBytes uint64 }

var (
	quotaOp = declare("quota", handleQuota, needs{
		paths: []pathNeed{{kind: directoryPath, use: locates}},
	})
	// setQuotaOp takes the right to change the directory above, so that a sandbox cannot lift the quota
	// of the directory that it was given.
	setQuotaOp = declareChange("quota set", handleSetQuota, needs{
		paths:     []pathNeed{{kind: directoryPath, use: locates}},
		snapshots: governs,
	})
)

// Quota returns the quota of the directory dir.
func (c *Client) Quota(dir string) (Quota, error) { return quotaOp.call(c, onPaths(dir), none{}) }

// SetQuota caps the bytes beneath the directory dir. [vfs.NoQuota] removes the cap.
func (c *Client) SetQuota(dir string, limitBytes uint64) error {
	_, err := setQuotaOp.call(c, onPaths(dir), setQuotaArgs{limitBytes})
	return err
}

func handleQuota(c *command, _ none) (Quota, error) {
	dir := c.claim(0).Dir
	limit, err := dir.Quota()
	if err != nil {
		return Quota{}, err
	}
	total, err := dir.Total()
	return Quota{LimitBytes: limit, UsedBytes: total.Bytes}, err
}

func handleSetQuota(c *command, args setQuotaArgs) (none, vfs.Stale, error) {
	return none{}, vfs.Stale{}, c.claim(0).Dir.SetQuota(args.LimitBytes)
}
