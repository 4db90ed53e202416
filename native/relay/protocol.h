/* The numbers of docs/relay-protocol.md. The server has them in src/server/backends/linux/relay/protocol.ts. */
#pragma once

#define GREETING "busway-relay 1\n"

enum request_type {
	HELLO = 1,
	PING,
	CLOSE,
	OPEN_ADAPTER,
	RUN_LIST,
	INTERRUPT,
	SET_TIMEOUT,
	FIND_OWNED,
	FIND_CHIPS,
	OPEN_CHIP,
	GPIO_IOCTL,
	LEAVE_ORDER,
	TIME_ORDER,
	LIST_FOLDER,
	READ_FILE,
	WRITE_FILE,
	REQUEST_TYPES
};

enum message_type { REPLY = 0x80, EDGES };
enum step_type { STEP_CHORE, STEP_REQUEST, STEP_LINE };
enum entry_type { ENTRY_FILE, ENTRY_FOLDER, ENTRY_LINK };

enum {
	MOST_FRAME_BYTES = 4 << 20,
	/* For what is waiting to be done, and again for what is waiting to be sent. */
	MOST_KEPT_BYTES = 16 << 20,
	MOST_FILE_BYTES = 64 << 10,
	MOST_PATH_BYTES = 1024,
	MOST_HANDLES = 1000,
	MOST_DELAY_MS = 60000,
	LEAST_SILENCE_MS = 10,
	MOST_SILENCE_MS = 3600000,
	FILE_LANES = 33,
};
