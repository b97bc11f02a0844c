package lxc

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// stockHook is in LXC's common configuration. renewIdentity has done its work, and by
// whole words: for a container named "host", the hook would change "localhost".
const stockHook = "/lxc/hooks/clonehostname"

// runHooks gives each what lxc-copy would, though the paths are still the hidden ones.
func (c *copier) runHooks(hooks []string) error {
	for _, hook := range hooks {
		if strings.HasSuffix(hook, stockHook) {
			continue
		}
		args := c.HookArgs
		if c.config.value("lxc.hook.version") != "1" {
			args = append([]string{c.NewName, "lxc", "clone"}, args...)
		}
		script := "exec " + hook
		if _, err := os.Stat(hook); err == nil {
			script = `exec "$0"`
		}
		cmd := exec.Command("/bin/sh", append([]string{"-c", script + ` "$@"`, hook}, args...)...)
		cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
		cmd.Env = append(os.Environ(), "LXC_NAME="+c.NewName, "LXC_SRC_NAME="+c.Name, "LXC_HOOK_TYPE=clone", "LXC_HOOK_SECTION=lxc",
			"LXC_CONFIG_FILE="+filepath.Join(c.dir.stage, "config"), "LXC_ROOTFS_MOUNT="+c.root.stage, "LXC_ROOTFS_PATH=dir:"+c.root.to)
		if err := cmd.Run(); err != nil {
			return fmt.Errorf("the clone hook %s: %w", hook, err)
		}
	}
	return nil
}
