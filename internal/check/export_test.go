package check

import (
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// The tests are in package check_test, since their harness imports this package.

const (
	FewKeys     = fewKeys
	MaxReported = maxReported
)

// VerifyKeys runs only the second pass of a check, and returns its cost too.
func VerifyKeys(e *engine.Engine) (report Report, keysRead int) {
	view := vfs.OpenCheckView(e)
	defer view.Close()
	v := newVerifier(view, engine.Findings{}, &report)
	v.run()
	return report, v.keysRead
}
