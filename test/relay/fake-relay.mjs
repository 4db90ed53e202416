// Answers the hello and pings as a relay does. To any other request it replies with the body in its first argument, in
// hex, or if that begins with "raw", with just those bytes.
const [reply] = process.argv.slice(2);
const hex = (text) => Buffer.from(text.replace(/^raw| /g, ""), "hex");

function answer(id, body) {
  const header = Buffer.from([0, 0, 0, 0, 0x80, ...id]);
  header.writeUInt32LE(body.length);
  process.stdout.write(Buffer.concat([header, body]));
}

process.stdout.write("busway-relay 1\n");
let input = Buffer.alloc(0);
for await (const chunk of process.stdin) {
  input = Buffer.concat([input, chunk]);
  while (input.length >= 9 && input.length >= 9 + input.readUInt32LE()) {
    const [type, id] = [input[4], input.subarray(5, 9)];
    input = input.subarray(9 + input.readUInt32LE());
    if (type <= 2) answer(id, Buffer.alloc(12));
    else if (type === 4) answer(id, hex("01000000 00000000 01000000 ffffffff"));
    else if (reply.startsWith("raw")) process.stdout.write(hex(reply));
    else answer(id, hex(reply));
  }
}
