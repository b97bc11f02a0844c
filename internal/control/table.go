package control

// table lists every operation that the server carries out. The package's comment says how to add one.
var table = []servedOperation{
	beginForkOp,
	beginForkToAreaOp,
	changesOp,
	cloneOp,
	diffOp,
	duOp,
	duExclusiveOp,
	exportOp,
	findOp,
	forkOp,
	forkToAreaOp,
	forksOp,
	gcOp,
	grepOp,
	importOp,
	infoOp,
	logOp,
	quotaOp,
	removeOp,
	runOp,
	setQuotaOp,
	snapshotAutoOp,
	snapshotAutoOffOp,
	snapshotAutoShowOp,
	snapshotCreateOp,
	snapshotDeleteOp,
	snapshotListOp,
	snapshotRestoreOp,
	undoOp,
	undoFindOp,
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
