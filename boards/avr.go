package boards

// AVR holds what the Arduino bootloaders differ in.
type AVR struct{}
