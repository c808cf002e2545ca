package boards

// DFU holds what USB DFU bootloaders differ in.
type DFU struct{}
