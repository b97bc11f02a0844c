package lxc

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// stockHook is the clone hook in LXC's common configuration, which replaces the host name.
// It is skipped, because renewIdentity has done that already, and by whole words. For a
// container named "host", the hook would change "localhost" too.
const stockHook = "/lxc/hooks/clonehostname"

// runHooks runs the clone hooks with the arguments and environment that lxc-copy gives
// them, except that the paths to work on are still the staging ones.
func (c *copier) runHooks(hooks []string) error {
	for _, hook := range hooks {
		if strings.HasSuffix(hook, stockHook) {
			continue
		}
		args := c.HookArgs
		if c.config.value("lxc.hook.version") != "1" {
			args = append([]string{c.NewName, "lxc", "clone"}, args...)
		}
		// A hook is a shell command, unless all of it names a file, whose path may have spaces.
		script := "exec " + hook
		if _, err := os.Stat(hook); err == nil {
			script = `exec "$0"`
		}
		cmd := exec.Command("/bin/sh", append([]string{"-c", script + ` "$@"`, hook}, args...)...)
		cmd.Stdout = os.Stderr
		cmd.Stderr = os.Stderr
		cmd.Env = append(os.Environ(),
			"LXC_NAME="+c.NewName,
			"LXC_SRC_NAME="+c.Name,
			"LXC_HOOK_TYPE=clone",
			"LXC_HOOK_SECTION=lxc",
			"LXC_CONFIG_FILE="+filepath.Join(c.dir.staging, "config"),
			"LXC_ROOTFS_MOUNT="+c.root.staging,
			"LXC_ROOTFS_PATH=dir:"+c.root.to,
		)
		if err := cmd.Run(); err != nil {
			return fmt.Errorf("the clone hook %s: %w", hook, err)
		}
	}
	return nil
}
