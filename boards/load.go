package boards

// Load returns a built-in board by name, or reads a board file.
func Load(nameOrFile string) (*Board, error) { return Find(nameOrFile) }
