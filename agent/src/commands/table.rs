//! Every command, once. Dispatch, usage messages, `help`, completion and the manual's check all read this table.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::LazyLock;

use super::args::Args;
use super::{
    Shell, arrays, dump, entries, export, externs, names, ports, profiles, quoted, replication, switch, value_sets,
};
use crate::store::{Result, error};

pub(super) struct Command {
    pub name: &'static str,
    /// Completion knows the words that stand for a name, such as `TABLE`.
    pub arguments: &'static str,
    summary: &'static str,
    pub handler: Handler,
}

pub(super) enum Handler {
    Agent(fn(&mut Shell, &mut Args) -> Result),
    /// It needs the user's files or terminal, or cannot be part of a transaction.
    Ctl,
}

macro_rules! commands {
    (@handler) => { Handler::Ctl };
    (@handler $handler:path) => { Handler::Agent($handler) };
    ($($title:literal { $($name:ident $arguments:literal $(=> $handler:path)?, $summary:literal;)* })*) => {
        const SECTIONS: &[(&str, &[Command])] = &[$(($title, &[$(Command {
            name: stringify!($name),
            arguments: $arguments,
            summary: $summary,
            handler: commands!(@handler $($handler)?),
        }),*])),*];
    };
}

commands! {
    "Tables" {
        table_add "TABLE ACTION KEY... => PARAMETER... [PRIORITY]" => entries::add,
            "Add an entry; the lowest priority wins";
        table_modify "TABLE ACTION HANDLE PARAMETER..." => entries::modify, "Change an entry's action";
        table_delete "TABLE HANDLE" => entries::delete, "Delete an entry";
        table_clear "TABLE" => entries::clear, "Delete all entries but the constant ones and the default";
        table_set_timeout "TABLE HANDLE MILLISECONDS" => entries::set_timeout, "Set an entry's idle timeout";
        table_set_default "TABLE ACTION PARAMETER..." => entries::set_default, "Set the action for a miss";
        table_reset_default "TABLE" => entries::reset_default, "Bring back the program's default action";
        table_num_entries "TABLE" => dump::entry_count, "Count the entries";
        table_dump "TABLE" => dump::whole_table, "Show all entries";
        table_dump_entry "TABLE HANDLE" => dump::entry, "Show an entry";
        table_dump_entry_from_key "TABLE KEY... [PRIORITY]" => dump::entry_by_key, "Show the entry with a key";
        table_info "TABLE" => dump::table_info, "Show a table's keys and actions";
        table_show_actions "TABLE" => dump::table_actions, "Show a table's actions";
        show_tables "" => dump::tables, "List the tables";
        show_actions "" => dump::actions, "List the actions";
    }
    "Action profiles and selectors" {
        act_prof_create_member "PROFILE ACTION PARAMETER..." => profiles::create_member, "Add a member";
        act_prof_modify_member "PROFILE ACTION MEMBER PARAMETER..." => profiles::modify_member,
            "Change a member's action";
        act_prof_delete_member "PROFILE MEMBER" => profiles::delete_member, "Delete a member";
        act_prof_create_group "PROFILE [max_size=N]" => profiles::create_group, "Add an empty group";
        act_prof_delete_group "PROFILE GROUP" => profiles::delete_group, "Delete a group";
        act_prof_add_member_to_group "PROFILE MEMBER GROUP [weight=N] [watch=PORT]" => profiles::add_to_group,
            "Put a member in a group";
        act_prof_remove_member_from_group "PROFILE MEMBER GROUP" => profiles::remove_from_group,
            "Take a member out of a group";
        act_prof_dump "PROFILE" => dump::whole_profile, "Show all members and groups";
        act_prof_dump_member "PROFILE MEMBER" => dump::member, "Show a member";
        act_prof_dump_group "PROFILE GROUP" => dump::group, "Show a group";
        table_indirect_add "TABLE KEY... => MEMBER [PRIORITY]" => entries::add_with_member,
            "Add an entry that leads to a member";
        table_indirect_add_with_group "TABLE KEY... => GROUP [PRIORITY]" => entries::add_with_group,
            "Add an entry that leads to a group";
        table_indirect_add_with_set "TABLE KEY... => CHOICE... [PRIORITY]" => entries::add_with_set,
            "Add an entry with choices of its own, each ACTION(PARAMETER,...)[*WEIGHT][@PORT]";
        table_indirect_delete "TABLE HANDLE" => entries::delete, "Delete an entry";
        table_indirect_set_default "TABLE MEMBER" => entries::set_default_member, "Set the member for a miss";
        table_indirect_set_default_with_group "TABLE GROUP" => entries::set_default_group, "Set the group for a miss";
        table_indirect_reset_default "TABLE" => entries::reset_default, "Bring back the program's default action";
    }
    "The same, with a table in place of its profile" {
        table_indirect_create_member "TABLE ACTION PARAMETER..." => profiles::create_member, "Add a member";
        table_indirect_modify_member "TABLE ACTION MEMBER PARAMETER..." => profiles::modify_member,
            "Change a member's action";
        table_indirect_delete_member "TABLE MEMBER" => profiles::delete_member, "Delete a member";
        table_indirect_create_group "TABLE" => profiles::create_group, "Add an empty group";
        table_indirect_delete_group "TABLE GROUP" => profiles::delete_group, "Delete a group";
        table_indirect_add_member_to_group "TABLE MEMBER GROUP" => profiles::add_to_group, "Put a member in a group";
        table_indirect_remove_member_from_group "TABLE MEMBER GROUP" => profiles::remove_from_group,
            "Take a member out of a group";
        table_dump_member "TABLE MEMBER" => dump::member, "Show a member";
        table_dump_group "TABLE GROUP" => dump::group, "Show a group";
    }
    "Multicast and mirroring" {
        mc_mgrp_create "GROUP [REPLICA...]" => replication::create_group, "Add a multicast group";
        mc_mgrp_destroy "GROUP" => replication::destroy_group, "Delete a multicast group";
        mc_node_create "RID PORT... [| LAG...]" => replication::create_node,
            "Add a node: a replica for each port, and for one port of each LAG";
        mc_node_update "NODE PORT... [| LAG...]" => replication::update_node, "Change a node's ports";
        mc_node_associate "GROUP NODE" => replication::associate, "Put a node in a group";
        mc_node_dissociate "GROUP NODE" => replication::dissociate, "Take a node out of a group";
        mc_node_destroy "NODE" => replication::destroy_node, "Delete a node";
        mc_set_lag_membership "LAG PORT..." => replication::set_lag, "Set the ports of a link aggregation group";
        mc_dump "" => replication::dump, "Show the groups, their nodes and the LAGs";
        mirroring_add "SESSION REPLICA... [truncate=BYTES] [class=N]" => replication::mirror_to_ports,
            "Set a clone session to one or more ports, or to `none`";
        mirroring_add_mc "SESSION GROUP [truncate=BYTES] [class=N]" => replication::mirror_to_group,
            "Set a clone session to a multicast group";
        mirroring_delete "SESSION" => replication::delete_session, "Delete a clone session";
        mirroring_get "SESSION" => replication::get_session, "Show a clone session";
    }
    "Counters, meters and registers" {
        counter_read "COUNTER INDEX" => arrays::read_counter,
            "Show a cell; in a direct array, INDEX is an entry's handle or `default`";
        counter_write "COUNTER INDEX PACKETS BYTES" => arrays::write_counter, "Set a cell";
        counter_reset "COUNTER" => arrays::reset_counter, "Zero every cell";
        meter_set_rates "METER INDEX RATE:BURST RATE:BURST" => arrays::set_rates,
            "Set the committed and the peak rate, per microsecond, or per second as RATE/s";
        meter_array_set_rates "METER RATE:BURST RATE:BURST" => arrays::set_all_rates, "Set the rates of every cell";
        meter_get_rates "METER INDEX" => arrays::get_rates, "Show a cell's rates, per microsecond";
        meter_reset "METER [INDEX]" => arrays::reset_meter, "Make one cell or all always green";
        register_read "REGISTER [INDEX]" => arrays::read_register, "Show one cell or all";
        register_write "REGISTER INDEX VALUE" => arrays::write_register, "Set a cell";
        register_reset "REGISTER [VALUE]" => arrays::reset_register,
            "Set every cell to its initial value, or to VALUE";
    }
    "Value sets, digests, hashes and strings" {
        show_pvs "" => dump::value_sets, "List the parser's value sets";
        pvs_add "VALUE_SET VALUE..." => value_sets::add,
            "Add a member: one number for all its fields, or a match for each";
        pvs_remove "VALUE_SET VALUE..." => value_sets::remove, "Remove a member";
        pvs_get "VALUE_SET" => value_sets::get, "Show the members";
        pvs_clear "VALUE_SET" => value_sets::clear, "Remove all members";
        digest_set "DIGEST MAX_TIMEOUT_NS MAX_LIST_SIZE ACK_TIMEOUT_NS" => externs::set_digest,
            "Send a digest to the P4Runtime controller";
        digest_delete "DIGEST" => externs::delete_digest, "Stop sending a digest";
        set_crc8_parameters "HASH POLYNOMIAL INITIAL FINAL_XOR REFLECT_DATA REFLECT_REMAINDER" => externs::set_crc::<8>,
            "Set a custom CRC of 8 bits";
        set_crc16_parameters "HASH POLYNOMIAL INITIAL FINAL_XOR REFLECT_DATA REFLECT_REMAINDER" => externs::set_crc::<16>,
            "Set a custom CRC of 16 bits";
        set_crc32_parameters "HASH POLYNOMIAL INITIAL FINAL_XOR REFLECT_DATA REFLECT_REMAINDER" => externs::set_crc::<32>,
            "Set a custom CRC of 32 bits";
        set_crc64_parameters "HASH POLYNOMIAL INITIAL FINAL_XOR REFLECT_DATA REFLECT_REMAINDER" => externs::set_crc::<64>,
            "Set a custom CRC of 64 bits";
        set_toeplitz_hash_key "HASH HEX" => externs::set_toeplitz_key, "Set the key of a Toeplitz hash";
        translation_add "TYPE WIDTH NUMBER STRING" => externs::add_translation,
            "Say which string a P4Runtime controller has for a number";
    }
    "Ports and queues" {
        show_ports "" => ports::show_ports, "List the ports";
        port_add "INTERFACE PORT [mode=MODE] [finish_checksums=BOOL]" => ports::add_port,
            "Add a port; tap:NAME is a TAP device";
        port_remove "PORT" => ports::remove_port, "Remove a port";
        port_pass "PORT [RULE...]" => ports::set_pass_rules,
            "Set the EtherTypes and destination addresses that go to the host instead";
        set_queue_depth "PACKETS [PORT [PRIORITY]]" => ports::set_queue_depth,
            "Set the depth of one egress queue, of a port's, or of all";
        set_queue_rate "PACKETS_PER_SECOND [PORT [PRIORITY]]" => ports::set_queue_rate,
            "Shape one queue, a port or every port; 0 is unlimited";
        capture "FILE [port N] [received] [sent] [dropped] [count N] [seconds N] [rate N]",
            "Write packets to a pcap file (- is standard output) until Ctrl-C";
        trace "[port N] [count N] [seconds N] [rate N]", "Explain the way of live packets until Ctrl-C";
    }
    "The program and the switch" {
        load_program "FILE [--p4info FILE] [--std STANDARD] [-I DIR] [-D NAME]",
            "Change the program without losing a packet, keeping all state that fits";
        load_new_config_file "FILE [--p4info FILE] [--std STANDARD] [-I DIR] [-D NAME]",
            "Prepare a program with empty tables; commands are about it from here on";
        swap_configs "", "Run the prepared program";
        reload "", "Read the configuration again, and change to its program if that differs";
        write_config_to_file "FILE", "Save the program";
        export "" => export::export, "Print the configuration as a commands file";
        serialize_state "FILE", "Save what `export` prints";
        reset_state "" => switch::reset, "Start the program afresh; ports and queues stay";
        switch_info "" => switch::info, "Show the version, the addresses and the special ports";
        get_time_elapsed "" => switch::time_elapsed, "Show the microseconds since the dataplane started";
        get_time_since_epoch "" => switch::time_since_epoch, "Show the microseconds since 1970";
        greet "" => switch::greet, "Check that the agent answers";
        help "[COMMAND]" => switch::help, "List the commands, or explain one";
    }
}

impl Command {
    pub fn usage(&self) -> String {
        format!("{} {}", self.name, self.arguments).trim_end().to_owned()
    }
}

pub(super) fn all() -> impl Iterator<Item = &'static Command> {
    SECTIONS.iter().flat_map(|(_, commands)| *commands)
}

fn get(name: &str) -> Option<&'static Command> {
    static BY_NAME: LazyLock<HashMap<&str, &Command>> = LazyLock::new(|| all().map(|it| (it.name, it)).collect());
    BY_NAME.get(if name == "?" { "help" } else { name }).copied()
}

pub(super) fn find(name: &str) -> Result<&'static Command> {
    get(name).ok_or_else(|| {
        let hint = names::hint(name, all().map(|command| command.name));
        error!(
            InvalidArgument,
            "unknown command {}{}",
            quoted(name),
            hint.as_deref().unwrap_or("; `help` lists them all")
        )
    })
}

/// Whether `ctl` has to carry a command out itself.
pub fn is_for_ctl(name: &str) -> bool {
    get(name).is_some_and(|command| matches!(command.handler, Handler::Ctl))
}

pub fn usage(name: &str) -> Option<String> {
    get(name).map(Command::usage)
}

/// Each command's name, and what it does.
pub fn summaries() -> impl Iterator<Item = (&'static str, &'static str)> {
    all().map(|command| (command.name, command.summary))
}

/// About one command, or all.
pub fn help(name: Option<&str>) -> Result<String> {
    if let Some(name) = name {
        return find(name).map(|command| format!("{}\n  {}\n", command.usage(), command.summary));
    }
    let width = all().map(|command| command.name.len()).max().unwrap_or(0);
    let mut text = String::new();
    for (title, commands) in SECTIONS {
        _ = writeln!(text, "{title}:");
        commands.iter().for_each(|command| _ = writeln!(text, "  {:width$} {}", command.name, command.summary));
    }
    Ok(text + "`help COMMAND` shows a command's arguments.\n")
}
