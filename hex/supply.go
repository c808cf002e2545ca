package hex

const (
	// slabSize is how much memory is made ready at once: enough to be worth a goroutine.
	slabSize = 16 * bankSize
	pageSize = 4096
)

// supply hands out empty banks. The first touch of new memory is a good part
// of the cost of reading into it, so another goroutine does that a slab ahead.
type supply struct {
	slab []byte
	next chan []byte
}

func (s *supply) bank() []byte {
	if len(s.slab) == 0 {
		if s.next == nil {
			s.slab, s.next = make([]byte, bankSize), make(chan []byte, 1)
		} else {
			s.slab = <-s.next
		}
		go prepareSlab(s.next)
	}
	bank := s.slab[:0:bankSize]
	s.slab = s.slab[bankSize:]
	return bank
}

// prepareSlab never blocks, so an abandoned supply leaves no goroutine behind.
func prepareSlab(to chan<- []byte) {
	slab := make([]byte, slabSize)
	for i := 0; i < len(slab); i += pageSize {
		slab[i] = Erased
	}
	to <- slab
}
