// @ts-check
// Publishes or fetches a segmented file with NDNts. Arguments: UPLINK PREFIX [FILE].
// With a file it publishes, and prints the name of each Interest; without, it prints what it fetched.

import { readFileSync, writeSync } from "node:fs";

import { consume, produce } from "@ndn/endpoint";
import { AltUri, Segment } from "@ndn/naming-convention2";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { UnixTransport } from "@ndn/node-transport";
import { Name } from "@ndn/packet";
import { BufferChunkSource, DataProducer, fetch } from "@ndn/segmented-object";
import { WsTransport } from "@ndn/ws-transport";

const STDOUT = 1;

/**
 * @param {string} uplink A `unix://` or `ws://` URL.
 * @returns {Promise<import("@ndn/fw").FwFace>}
 */
function connect(uplink) {
  const options = { l3: { local: true } };
  return uplink.startsWith("ws:")
    ? WsTransport.createFace(options, uplink)
    : UnixTransport.createFace(options, new URL(uplink).pathname);
}

/**
 * @param {import("@ndn/fw").FwFace} face
 * @param {Name} prefix
 * @param {Uint8Array} content
 * @returns {void}
 */
function publish(face, prefix, content) {
  enableNfdPrefixReg(face);
  const source = new BufferChunkSource(content, { chunkSize: 4000 });
  const segments = DataProducer.create(source, prefix, { freshnessPeriod: 600_000 });
  produce(prefix, (interest, producer) => {
    writeSync(STDOUT, `${AltUri.ofName(interest.name)}\n`);
    return segments.processInterest(interest, producer);
  });
}

const [uplink, prefix, file] = process.argv.slice(2);
const face = await connect(uplink);
if (file) {
  publish(face, new Name(prefix), readFileSync(file));
} else {
  // Unless it knows the end, the pipeline asks for segments past it, which no cache can hold.
  const first = await consume(new Name(prefix).append(Segment, 0), { retx: 4 });
  const last = first.finalBlockId?.as(Segment) ?? 0;
  writeSync(STDOUT, await fetch(prefix, { segmentRange: [0, last + 1] }));
  process.exit(0);
}
