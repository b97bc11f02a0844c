package control

var gcOp = declare("gc", handleGC, needs{
	paths: []pathNeed{{kind: enclosingDirectory, use: locates}},
})

// Collect frees all that is dead in the volume that holds path, and returns it to the host.
func (c *Client) Collect(path string) error {
	_, err := gcOp.call(c, onPaths(path), none{})
	return err
}

func handleGC(c *command, _ none) (none, error) {
	ctx := c.untilHangUp()
	// A removed file keeps its space until the kernel has let go of it.
	c.server.mount.AwaitReleases(ctx)
	return none{}, c.volume.Collect(ctx)
}
