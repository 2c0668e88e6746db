//! What a BPDU does to the port that gets it: the receive, protocol migration and port information
//! machines (17.23, 17.24, 17.27).

use crate::{
    bpdu::{Bpdu, Flags, Message},
    port::{Info, MIGRATE_TIME, Port},
};

impl Port {
    pub(crate) fn receive(&mut self, bpdu: &Bpdu) {
        if !self.is_enabled() || self.trip_guard() {
            return;
        }
        if self.is_edge() {
            // It has been forwarding without anybody's agreement.
            (self.agreed, self.synced) = (false, false);
        }
        self.heard = true;
        self.migrate(!matches!(bpdu, Bpdu::Rapid(_)));
        match bpdu {
            Bpdu::Notification => self.received_notification = true,
            Bpdu::Config(message) => self.receive_offer(message),
            Bpdu::Rapid(message) if message.flags.is_designated() => self.receive_offer(message),
            Bpdu::Rapid(message) => self.receive_answer(message),
        }
    }

    pub(crate) fn trip_guard(&mut self) -> bool {
        let trips = self.is_enabled() && self.config.bpdu_guard;
        if trips {
            self.shut = true;
            self.reset();
        }
        trips
    }

    /// Speaks as the neighbour does. BPDUs from before its own last change may still be on the way.
    fn migrate(&mut self, classic: bool) {
        if self.classic != classic && self.timers.migration == 0 {
            self.classic = classic;
            self.timers.migration = MIGRATE_TIME;
            self.new_info = true;
        }
    }

    /// A message from a port that holds itself to be the link's designated port.
    fn receive_offer(&mut self, &Message { flags, vector, times }: &Message) {
        let times = times.made_safe();
        if self.info == Info::Mine && vector.has_sender_of(&self.vector) {
            // The link reflects frames, so forwarding on it would send each one back.
            return self.dispute();
        }
        if vector > self.vector && !vector.has_sender_of(&self.vector) {
            if self.info == Info::Mine {
                // The standard waits for the next hello to put the neighbour right.
                self.new_info = true;
                if flags.has(Flags::LEARNING) {
                    self.dispute();
                }
            }
            return;
        }
        self.agree &= self.info == Info::Received && vector <= self.vector;
        (self.agreed, self.proposing, self.disputed) = (false, false, false);
        (self.info, self.vector, self.times) = (Info::Received, vector, times);
        self.timers.received_info = times.lifetime();
        self.proposed |= flags.has(Flags::PROPOSAL);
        self.record_change(flags);
    }

    /// A message from a root, alternate or backup port.
    fn receive_answer(&mut self, &Message { flags, vector, .. }: &Message) {
        if vector < self.vector {
            return;
        }
        if self.info == Info::Mine {
            // An agreement that names another root answers an earlier proposal.
            self.agreed = flags.has(Flags::AGREEMENT)
                && !self.config.shared
                && vector.root == self.vector.root;
            self.proposing &= !self.agreed;
        }
        self.record_change(flags);
    }

    fn dispute(&mut self) {
        (self.disputed, self.agreed) = (true, false);
    }

    fn record_change(&mut self, flags: Flags) {
        self.received_change |= flags.has(Flags::TOPOLOGY_CHANGE);
        if flags.has(Flags::ACKNOWLEDGEMENT) {
            self.timers.topology_change = 0;
        }
    }
}
