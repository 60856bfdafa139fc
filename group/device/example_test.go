package device_test

import (
	"fmt"
	"log"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/hgmaka"
)

// A device enrols in its first attach. After a restart it attaches by DGBAKA,
// without naming itself.
func Example() {
	modem, card := newModem() // yours: NAS, and any aka.USIM

	var flash []byte
	config := device.Config{
		Scheme: dgbaka.New(),
		Save:   func(s device.State) { flash, _ = s.MarshalBinary() },
	}
	for range 2 {
		var state device.State
		if flash != nil {
			if err := state.UnmarshalBinary(flash); err != nil {
				log.Print(err) // carry on: the device enrols again
			}
		}
		d := device.New(card, state, config)

		request := d.Attach(modem.Now(), modem.PLMN())
		rand, autn, envelope := modem.AttachRequest(request.GUTI, request.Envelope)
		answer, err := d.Authenticate(modem.Now(), rand, autn, envelope)
		if err != nil {
			log.Fatal(err)
		}
		if !modem.AuthenticationResponse(answer.RES, answer.KASME) {
			log.Fatal("no valid Security Mode Command")
		}
		d.Secured()

		for up := d.Attached(); up != nil; {
			up, err = d.Receive(modem.Now(), modem.Net(), modem.GenericTransport(up))
			if err != nil {
				log.Fatal(err)
			}
		}
		_, epoch, _ := d.AppKey()
		fmt.Printf("%v: by the group scheme %v, group key of epoch %d\n", request.Mode, answer.Grouped, epoch)
	}
	// Output:
	// enrolling: by the group scheme false, group key of epoch 1
	// alone: by the group scheme true, group key of epoch 1
}

// A new device enrols and registers through its gateway. Its baseband takes the registration over.
func ExampleSession() {
	socket, card := newSocket() // yours: UDP to the gateway

	d := device.New(card, device.State{}, device.Config{Scheme: hgmaka.New()})
	session := d.Join(socket.Now(), device.SessionConfig{})
	for session.Status() == device.Joining {
		for _, datagram := range session.Tick(socket.Now()) {
			socket.Write(datagram)
		}
		if datagram := socket.Read(session.Deadline()); datagram != nil {
			_ = session.Receive(socket.Now(), datagram) // an error only says why it was ignored
		}
	}
	r, _ := session.Registration()
	fmt.Println(session.Status(), "at", r.Address.IPv4, "under", r.Security.EEA)
	// Output: admitted at 10.45.0.2 under EEA2
}

// A device with no radio sends a reading, takes the answer, and sleeps.
func ExampleSession_relayed() {
	socket, card := newSocket()

	d := device.New(card, device.State{}, device.Config{Scheme: hgmaka.New(), Store: writeToFlash})
	session := d.Join(socket.Now(), device.SessionConfig{Relayed: true, PDNType: eps.NonIP, ActiveTime: 4 * time.Second})
	if err := session.Send(socket.Now(), []byte("21.5 C")); err != nil {
		log.Fatal(err)
	}
	for {
		for _, datagram := range session.Tick(socket.Now()) {
			socket.Write(datagram)
		}
		for _, event := range session.Events() {
			fmt.Printf("%v %q\n", event.Kind, event.Data)
		}
		if session.Asleep() || session.Status() == device.Failed {
			break // until session.Deadline(), or the next reading
		}
		if datagram := socket.Read(session.Deadline()); datagram != nil {
			_ = session.Receive(socket.Now(), datagram)
		}
	}
	// Output:
	// registered ""
	// sent "21.5 C"
	// received "thanks"
}
