/* GPIO chips and lines, through version 2 of the character device. Its structs are the same on every machine. */
#pragma once
#include "handles.h"

/* Sends the server the events that a line has. */
void send_edges(struct handle *line);
/* Gives a line a `struct gpio_v2_line_config`, from bytes that need not be aligned. For any thread. */
bool configure_line(int fd, const uint8_t *config);
