package git

// MonitorIsSet reports whether git has any value of core.fsmonitor for repo, even one that turns monitors off.
func MonitorIsSet(repo string) (bool, error) {
	monitor, err := ask(repo, "config", "--get", monitorKey)
	return monitor != "", err
}

// Refresh brings the indexes of a work tree and its submodules up to date, so that the next command
// need not read files whose inode numbers have changed. It uses no monitor but Osier's.
func Refresh(repo string) error {
	ours, err := HasMonitor(repo)
	if err != nil {
		return err
	}
	if !ours {
		_, err := run(repo, "-c", monitorKey+"=", "status", "--porcelain")
		return err
	}
	return refreshMonitored(repo)
}
