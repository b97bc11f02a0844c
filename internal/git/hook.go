package git

// hookVersion is the version of git's monitor protocol that the hook speaks.
const hookVersion = "2"
