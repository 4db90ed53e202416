/* Frames for the server. They wait here, so that a server that does not read holds up no pulse. Main thread only. */
#pragma once
#include "bytes.h"
#include "protocol.h"

void send_greeting(void);
/* `result` is a negative errno, or else zero or more. The body may be NULL, and is freed. */
void send_frame(enum message_type type, uint32_t id, int32_t result, struct bytes *body);

/* Writes as much as standard output takes at once. */
void flush_output(void);
size_t unsent_bytes(void);
/* Since when it has taken nothing that it was offered, or NEVER. */
int64_t blocked_since_ns(void);
