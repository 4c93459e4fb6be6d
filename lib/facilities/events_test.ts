// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import type { SystemEvent } from "./event.ts";
import { EventChannel } from "./events.ts";

const named = (subclass: string, more = {}) => ({ class: "lab", subclass, ...more });
const tick = () => new Promise((resolve) => setTimeout(resolve));

function record(channel: EventChannel, pattern = "*") {
  const seen: string[] = [];
  const handle = channel.bind();
  handle.subscribe(pattern, ({ subclass }) => seen.push(subclass));
  return { seen, handle };
}

Deno.test("an event has its publisher, identity, priority and a copy of its attributes", async () => {
  const channel = new EventChannel();
  const events: SystemEvent[] = [];
  channel.bind().subscribe("*", (event) => events.push(event));
  const attributes = { size: 1n, names: ["a"], bytes: Uint8Array.of(1) };
  const id = await channel.publish(named("one", { vendor: "ACME", driver: "xx", attributes }));
  attributes.names.push("b");
  channel.tryPublish(named("two", { priority: "low" }));
  await channel.drain();
  const [first, second] = events;
  assert.deepEqual(id, { status: "DDI_SUCCESS", sequence: 1, timestamp: first.timestamp });
  assert.equal(first.publisher, "ACME:kern:xx");
  assert.deepEqual(first.attributes, { size: 1n, names: ["a"], bytes: Uint8Array.of(1) });
  assert.deepEqual([first.priority, second.priority, second.sequence], ["high", "low", 2]);
  assert.ok(second.timestamp >= first.timestamp);
});

Deno.test("an event without a name, or with an untyped attribute, is refused", () => {
  const channel = new EventChannel();
  assert.throws(() => channel.tryPublish(named("")), /1 to 64 characters/);
  assert.throws(() => channel.tryPublish(named("x", { attributes: { a: {} } })), /attribute "a"/);
  assert.throws(
    () => channel.tryPublish(named("x", { attributes: { a: [1, "2"] } })),
    /attribute "a"/,
  );
});

Deno.test("a pattern fits the class or the whole name, and only * is special", async () => {
  const channel = new EventChannel();
  const expected = {
    "lab": 2,
    "lab.*": 2,
    "*.start": 1,
    "l*b.*t*p": 1,
    "la": 0,
    "la..start": 0,
    "lab.s*start": 0,
  };
  const records = Object.keys(expected).map((pattern) => record(channel, pattern));
  for (const subclass of ["start", "stop"]) channel.tryPublish(named(subclass));
  await channel.drain();
  assert.deepEqual(records.map(({ seen }) => seen.length), Object.values(expected));
});

Deno.test("a full queue refuses or waits, counts what it drops, and keeps the order", async () => {
  const channel = new EventChannel({ capacity: 2 });
  const gate = Promise.withResolvers<void>();
  channel.bind().subscribe("*", () => gate.promise);
  const { seen } = record(channel);
  channel.tryPublish(named("1"));
  await tick();
  for (const subclass of ["2", "3"]) channel.tryPublish(named(subclass));
  assert.deepEqual(channel.tryPublish(named("busy")), { status: "DDI_EBUSY" });
  assert.equal(channel.dropped, 0);
  channel.tryPublish(named("dropped", { priority: "low" }));
  assert.equal(channel.dropped, 1);

  let woke = false;
  const sleepers = Promise.all(["4", "5"].map((name) => channel.publish(named(name)))).then(() =>
    woke = true
  );
  await tick();
  assert.equal(woke, false);
  gate.resolve();
  await sleepers;
  await channel.drain();
  assert.deepEqual(seen, ["1", "2", "3", "4", "5"]);
});

Deno.test("a handler that would wait for itself gets DDI_ECONTEXT", async () => {
  const channel = new EventChannel({ capacity: 1 });
  const statuses: string[] = [];
  channel.bind().subscribe("lab.first", async () => {
    await tick();
    for (const name of ["a", "b"]) statuses.push((await channel.publish(named(name))).status);
  });
  channel.tryPublish(named("first"));
  await channel.drain();
  assert.deepEqual(statuses, ["DDI_SUCCESS", "DDI_ECONTEXT"]);
});

Deno.test("nothing comes after unbind or unsubscribe, nor from before subscribe", async () => {
  const channel = new EventChannel();
  const [unbound, unsubscribed] = [record(channel), record(channel)];
  channel.tryPublish(named("queued"));
  unbound.handle.unbind();
  unsubscribed.handle.unsubscribe("*");
  const late = record(channel);
  channel.tryPublish(named("later"));
  await channel.drain();
  assert.deepEqual([unbound.seen, unsubscribed.seen, late.seen], [[], [], ["later"]]);
  assert.throws(() => unbound.handle.subscribe("*", () => {}), /unbound/);
  assert.throws(() => late.handle.unsubscribe("lab"), /Not subscribed/);
});

Deno.test("a handler that throws or rejects harms nobody else", async () => {
  const errors: unknown[] = [];
  const channel = new EventChannel({ onError: (error) => errors.push(error) });
  channel.bind().subscribe("*", () => assert.fail("thrown"));
  channel.bind().subscribe("*", () => Promise.reject(new Error("rejected")));
  const { seen } = record(channel);
  for (const subclass of ["1", "2"]) channel.tryPublish(named(subclass));
  await channel.drain();
  assert.deepEqual([seen, channel.handlerErrors, errors.length], [["1", "2"], 4, 4]);
});

Deno.test("for await sees every event in order, and leaving the loop frees the queue", async () => {
  const channel = new EventChannel({ capacity: 2 });
  const events = channel.bind().events("lab");
  const publishing = (async () => {
    for (let i = 0; i < 50; i++) await channel.publish(named(String(i)));
  })();
  const seen = [];
  for await (const { subclass } of events) if (seen.push(Number(subclass)) === 20) break;
  await publishing;
  await channel.drain();
  assert.deepEqual(seen, Array.from({ length: 20 }, (_, i) => i));
});

Deno.test("unbind ends a loop that is waiting", async () => {
  const handle = new EventChannel().bind();
  const all = Array.fromAsync(handle.events("*"));
  handle.unbind();
  assert.deepEqual(await all, []);
});

Deno.test("a Buffer attribute is copied", async () => {
  const channel = new EventChannel();
  const [bytes, seen] = [Buffer.of(1), []];
  channel.bind().subscribe("*", ({ attributes }) => seen.push(attributes.bytes[0]));
  channel.tryPublish(named("a", { attributes: { bytes } }));
  bytes[0] = 2;
  await channel.drain();
  assert.deepEqual(seen, [1]);
});

Deno.test("a timer that outlives its handler may wait for room", async () => {
  const channel = new EventChannel({ capacity: 1 });
  const late = Promise.withResolvers();
  channel.bind().subscribe("lab.first", () => {
    setTimeout(() =>
      late.resolve(Promise.all(["a", "b", "c"].map((name) => channel.publish(named(name)))))
    );
  });
  channel.tryPublish(named("first"));
  assert.deepEqual((await late.promise).map(({ status }) => status), Array(3).fill("DDI_SUCCESS"));
});

Deno.test("a stuck subscriber holds up no other handle, and loses nothing", async () => {
  const channel = new EventChannel({ capacity: 2 });
  const [gate, late] = [Promise.withResolvers(), []];
  channel.bind().subscribe("*", ({ subclass }) => gate.promise.then(() => late.push(subclass)));
  const { seen } = record(channel);
  const names = [..."123456"];
  for (const name of names) await channel.publish(named(name));
  await channel.drain({ skipStuck: true });
  assert.deepEqual([seen, late], [names, []]);
  gate.resolve();
  await channel.drain();
  assert.deepEqual(late, names);
});
