package hss

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/trace"
)

const childVariable = "COVEY_TEST_HSS_DATABASE"

// runChild is an HSS in a process of its own, which lives until its input ends.
func runChild(path string) {
	s := must(Start(testConfig(), must(sqlite.Open(path, sqlite.Options{})), trace.Hooks{}))
	fmt.Println(s.Addrs()[0])
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

// spawn returns a function that ends the child with SIGKILL.
func (r *rig) spawn() (kill func()) {
	cmd := exec.Command(must(os.Executable()))
	cmd.Env, cmd.Stderr = append(os.Environ(), childVariable+"="+r.path), os.Stderr
	must(cmd.StdinPipe())
	out := bufio.NewReader(must(cmd.StdoutPipe()))
	check(r, cmd.Start())
	kill = sync.OnceFunc(func() {
		check(r, cmd.Process.Kill())
		_ = cmd.Wait() // reports the signal
	})
	r.Cleanup(kill)
	r.addr = netip.MustParseAddrPort(strings.TrimSpace(must(out.ReadString('\n'))))
	return kill
}

// killRounds is few, unless COVEY_KILL_ROUNDS asks for a soak.
func killRounds() (n int) {
	if _, err := fmt.Sscan(os.Getenv("COVEY_KILL_ROUNDS"), &n); err != nil {
		return 6
	}
	return n
}

func TestKillReusesNoSQN(t *testing.T) {
	const n = 64
	r, random := newRig(t, n, ""), rand.New(rand.NewPCG(1, 1))
	var last [n]uint64
	for range killRounds() {
		kill := r.spawn()
		mme := r.peer("mme.localdomain")
		answers := make(chan struct{}, 1<<16)
		var load sync.WaitGroup
		load.Go(func() {
			storm(n, func(i int) {
				for {
					aia, err := mme.air(s6a.AIR{IMSI: imsi(i), Vectors: 2})
					if err != nil {
						return
					}
					for _, v := range aia.Vectors {
						seq := sqnOf(i, v).SEQ()
						if seq <= last[i] {
							t.Errorf("subscriber %d got SEQ %d after %d", i, seq, last[i])
						}
						last[i] = seq
					}
					signal(answers)
				}
			})
		})
		for range 200 + random.IntN(1000) {
			<-answers
		}
		kill()
		load.Wait()
		mme.close()
	}
	must(r.db.Check(t.Context()))
}

func TestKillInMidRekey(t *testing.T) {
	const n, step = 300, 20
	r, random := newRig(t, n, "g"), rand.New(rand.NewPCG(2, 2))
	kill := r.spawn()
	mme := r.peer("mme.localdomain")
	members := mme.enrolAll(n)
	witness := members[n-1]
	for range killRounds() {
		// The witness follows the pushed epochs while members leave and join.
		mme.filter(witness.Group)
		leavers := random.Perm(n - 1)[:step]
		check(t, store.Leave(t.Context(), r.db, "g", imsis(leavers[:step/2]...)))
		witness.path = must(witness.path.Apply(witness.Membership, witness.kd, nextRekey(mme, witness)))
		check(t, store.Leave(t.Context(), r.db, "g", imsis(leavers[step/2:]...)))
		mme.node.Send(mme.route, &s6a.EnvelopeRequest{Envelope: group.Encode(group.Common, group.RID{}, witness.pathRequest())}, func(*diameter.Message, error) {})
		time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
		kill()
		mme.close()

		kill = r.spawn()
		mme = r.peer("mme.localdomain")
		before := witness.path
		mme.catchUp(witness)
		equal(t, "a later epoch", witness.path.Epoch > before.Epoch, true)
		for _, i := range leavers {
			mme.refused(members[i].pathRequest())
		}
		check(t, store.Join(t.Context(), r.db, "g", imsis(leavers...)))
		storm(step, func(i int) { members[leavers[i]] = mme.enrol(members[leavers[i]].card) })
		storm(step, func(i int) { mme.catchUp(members[leavers[i]]) })

		// A forced update reaches every member by the keys that it was given.
		storm(n, func(i int) { mme.catchUp(members[i]) })
		check(t, r.db.Rekey(t.Context(), "g"))
		rekey := nextRekey(mme, witness)
		for _, m := range members {
			m.path = must(m.path.Apply(m.Membership, m.kd, rekey))
			equal(t, "the group key", m.path.Keys[0], members[0].path.Keys[0])
		}
	}
	must(r.db.Check(t.Context()))
}

// nextRekey skips to the REKEY that follows a member's epoch.
func nextRekey(p *peer, m *member) group.Rekey {
	for {
		if rekey := must(group.ParseRekey(p.receiveBlock(group.TypeRekey))); rekey.Epoch > m.path.Epoch {
			return rekey
		}
	}
}
