package boards

// DFU holds what USB DFU bootloaders differ in.
type DFU struct {
	// Alternate is the number or name of the alternate setting that takes the
	// firmware. A plain DFU device with several needs it.
	Alternate string `json:"alternate,omitempty"`
}
