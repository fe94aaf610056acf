//! Why a packet was dropped. Every drop in the switch is counted under one of these.

use serde::{Deserialize, Serialize};

macro_rules! reasons {
    ($($variant:ident $label:literal $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            /// In the order of `reason as usize`.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The value of the `reason` label in metrics, which must never change.
            pub fn label(self) -> &'static str {
                match self {
                    $(Self::$variant => $label,)*
                }
            }

            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }
    };
}

reasons! {
    Ingress "ingress" "the program dropped it in ingress",
    Egress "egress" "the program dropped it in egress",
    Parser "parser" "the program dropped it in the parser",
    Assertion "assertion" "an assert or assume failed",
    NoProgram "no_program" "no program is loaded",
    NoReplicas "no_replicas" "its multicast group is missing or empty",
    LoopLimit "loop_limit" "it went round a loop of the program too often",
    PassLimit "pass_limit" "it was recirculated, resubmitted or cloned too many times over",
    CopyLimit "copy_limit" "one packet caused too many copies",
    TooLong "too_long" "it is longer than the switch can hold",
    TooShort "too_short" "it is too short to send",
    QueueFull "queue_full" "its egress queue is full",
    NoQueue "no_queue" "its priority has no queue: raise priority_queues",
    NoPort "no_port" "its egress port does not exist",
    LinkDown "link_down" "its egress port is down",
    Mtu "mtu" "it is longer than its egress port's MTU allows",
    TxFull "tx_full" "its egress port cannot send fast enough",
    NoBuffer "no_buffer" "no frame was free to copy it into",
    CpuFull "cpu_full" "the queue to the controller is full, or nobody reads it",
}

impl DropReason {
    pub const COUNT: usize = Self::ALL.len();
}
