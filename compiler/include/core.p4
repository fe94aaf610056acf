// The core library of P4_16.

#ifndef _CORE_P4_
#define _CORE_P4_

error {
    NoError,
    PacketTooShort,         // The packet ended inside an extract, lookahead or advance.
    NoMatch,                // No case of a select matched.
    StackOutOfBounds,       // `next` of a full stack, or `last` of an empty one.
    HeaderTooShort,         // More bits were extracted than the varbit field holds.
    ParserTimeout,          // The parser went through more states than the switch allows.
    ParserInvalidArgument   // A length was not a whole number of bytes.
}

extern packet_in {
    void extract<T>(out T hdr);
    void extract<T>(out T variableSizeHeader, in bit<32> variableFieldSizeInBits);
    T lookahead<T>();
    void advance(in bit<32> sizeInBits);
    bit<32> length();
}

extern packet_out {
    void emit<T>(in T hdr);
}

// Ends parsing with the given error unless the condition holds.
extern void verify(in bool check, in error toSignal);

@noWarn("unused")
action NoAction() {}

match_kind { exact, ternary, lpm }

// Stops the compilation unless the condition holds.
extern bool static_assert(bool check, string message);
extern bool static_assert(bool check);

#endif
