package staging

import "errors"

// Checkpoint records what every stage holds. It does not sync: after a power cut
// a state may claim too much, and then the files' hashes find that out.
func (a *Area) Checkpoint() error {
	if err := a.awaitCheckpoint(); err != nil {
		return err
	}
	if _, err := a.StartCheckpoint(); err != nil {
		return err
	}
	return a.awaitCheckpoint()
}

// StartCheckpoint is like Checkpoint, but does not wait, for a rename can take a
// second on a busy disk. It starts none while the last one is still being
// written, and returns that one's error.
func (a *Area) StartCheckpoint() (started bool, err error) {
	if a.writing != nil && len(a.writing) == 0 {
		return false, nil
	}
	if err := a.awaitCheckpoint(); err != nil {
		return false, err
	}
	states := map[*Stage][]byte{}
	for _, s := range a.stages {
		state, err := s.Flush()
		if err != nil {
			return false, err
		}
		states[s] = encodeState(s.stateVersion(), state, s.Set)
		s.startWriteBack()
	}
	a.writing = make(chan error, 1)
	go func(result chan<- error) {
		var err error
		for s, state := range states {
			err = errors.Join(err, s.writeState(state))
		}
		result <- err
	}(a.writing)
	return true, nil
}

// startWriteBack sends the blocks on their way to the disk, unless the last such
// call is still at it.
func (s *Stage) startWriteBack() {
	blocks := s.blocks
	if blocks == nil || s.writingBack.Load() {
		return
	}
	s.writingBack.Store(true)
	go func() {
		defer s.writingBack.Store(false)
		blocks.startWriting()
	}()
}

func (s *Stage) writeState(state []byte) error {
	if err := s.area.dir.WriteFile(s.file("next"), state, 0o600); err != nil {
		return err
	}
	return s.area.dir.Rename(s.file("next"), s.file("state"))
}

func (a *Area) awaitCheckpoint() error {
	if a.writing == nil {
		return nil
	}
	err := <-a.writing
	a.writing = nil
	return err
}
