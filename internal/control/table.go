package control

// table lists every operation that the server carries out. The package's comment says how to add one.
var table = []servedOperation{
	cloneOp,
	diffOp,
	duOp,
	exportOp,
	findOp,
	forkOp,
	forkToAreaOp,
	forksOp,
	gcOp,
	grepOp,
	importOp,
	infoOp,
	quotaOp,
	removeOp,
	setQuotaOp,
	snapshotCreateOp,
	snapshotDeleteOp,
	snapshotListOp,
	snapshotRestoreOp,
	unmountOp,
}

// findOperation returns the operation with a wire name, or nil if there is none.
func findOperation(name string) servedOperation {
	for _, op := range table {
		if op.wireName() == name {
			return op
		}
	}
	return nil
}
