// One run of the differential trial: an app, a link, a sender, and the script of one moment.
import { randomUUID } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Exit, Program } from '../program.js';
import type { Brokers } from '../services.js';
import { SlowLink } from '../slow-link.js';
import { BROKER_OF, type Case, type Message, type Variant, VARIANTS } from './cases.js';
import { RECONNECT_TIME } from './consumers.js';
import { Ledger, type Tally } from './ledger.js';
import { type Sender, SENDERS } from './senders.js';

export type Setup = 'plain' | 'library';

export interface Outcome extends Tally {
  /** Those in a handler when the link broke. No acknowledgement of these can arrive, on either side. */
  cutOff: number[];
  exit: Exit;
  /** What the run has waited for in vain. */
  missed: string[];
  output: string;
  seconds: number;
}

const SLOW_LINK = { bandwidth: 300_000, delay: 20 };
const BATCH = 10;
const PATIENCE = 40_000;
/** When SIGKILL follows. With a broken link, only the library has timeouts that are worth waiting for. */
const GRACE_PERIOD = { working: 25_000, library: 13_000, plain: 4000 };

export const isBroken = ({ link }: Case) => link === 'frozen' || link === 'down';

/** Loading an app takes a second of CPU. So only one loads on each core, beside the runs that are under way. */
const loading: Promise<unknown>[] = Array.from({ length: availableParallelism() }, async () => {});

/** The apps are in process groups of their own, so they would outlive a trial that is interrupted. */
const apps = new Set<Program>();
process.once('exit', () => apps.forEach((app) => void app.kill('SIGKILL')));

export async function run(brokers: Brokers, trial: Case, setup: Setup): Promise<Outcome> {
  const variant = VARIANTS[trial.variant];
  const port = await brokers.portOf(BROKER_OF[variant.family]);
  const link = await SlowLink.open(port, trial.link === 'slow' ? SLOW_LINK : {});
  return new Run(trial, variant, setup, link).perform(port);
}

class Run {
  private readonly name = `trial${randomUUID().slice(0, 8)}`;
  private readonly ledger: Ledger;
  private readonly missed: string[] = [];
  private app?: Program;
  private sender!: Sender;
  private exit?: Exit;
  private cutOff: number[] = [];

  constructor(
    private readonly trial: Case,
    private readonly variant: Variant,
    private readonly setup: Setup,
    private readonly link: SlowLink,
  ) {
    this.ledger = new Ledger(variant, () => this.app?.stdout ?? '');
  }

  async perform(port: number): Promise<Outcome> {
    const { variant, name, ledger, link, missed } = this;
    const began = performance.now();
    try {
      // The broker shares messages at random, so a peer would make the two sides incomparable elsewhere.
      const hasPeer = variant.hasPeer && this.trial.moment === 'load' && !isBroken(this.trial);
      const place = { variant: { ...variant, hasPeer }, port, name };
      this.sender = await SENDERS[variant.family](place, ledger);
      await this.scripts[this.trial.moment]();
      // What the app has written last is still on the link.
      await sleep(isBroken(this.trial) ? 0 : 500);
      await link.down();
      const tally = ledger.tally((await this.sender.collectLeft?.()) ?? []);
      const seconds = Math.round((performance.now() - began) / 1000);
      return {
        ...tally,
        cutOff: this.cutOff,
        exit: this.exit!,
        missed,
        output: this.app!.output,
        seconds,
      };
    } finally {
      await this.app?.kill('SIGKILL');
      await link.down();
      await this.sender?.close();
    }
  }

  private readonly scripts: Record<Case['moment'], () => Promise<unknown>> = {
    load: async () => {
      await this.boot();
      if (!isBroken(this.trial)) return this.endUnderLoad();
      await this.finish(await this.send());
      await this.endWithWorkInHand();
    },

    'slow-boot': async () => {
      const early = await this.beginBootAndSend();
      // Longer than one and a half times the keepalive of the MQTT sessions.
      if (this.variant.options?.keepalive) await sleep(3500);
      await this.step('ready');
      await this.finish(early);
      await this.endWithWorkInHand();
    },

    'signal-in-boot': async () => {
      await this.beginBootAndSend();
      await this.end();
    },

    'failed-boot': async () => {
      await this.beginBootAndSend();
      await this.end('SIGUSR2');
    },

    joining: async () => {
      const { link } = this;
      await this.send({ isOwed: this.variant.keeps });
      if (this.trial.link === 'down') await link.down();
      else link.freeze();
      await this.launch('joining');
      // Joining a group takes seconds by itself.
      if (this.variant.family === 'kafka' && !isBroken(this.trial)) link.thaw();
      await sleep(700);
      await Promise.all([this.end(), isBroken(this.trial) || sleep(50).then(() => link.thaw())]);
    },

    reconnecting: async () => {
      await this.boot();
      await this.finish(await this.send());
      await this.link.down();
      await sleep(RECONNECT_TIME);
      const meanwhile = await this.send({ isOwed: this.variant.keeps });
      await this.link.up();
      if (!isBroken(this.trial)) return sleep(RECONNECT_TIME).then(() => this.end());
      if (this.variant.keeps) await this.finish(meanwhile);
      else await this.untilSubscribed(-2);
      await this.endWithWorkInHand();
    },

    pause: async () => {
      await this.boot();
      const before = await this.send();
      await this.step('paused');
      const meanwhile = await this.send();
      await this.untilQuiet();
      await this.step('resumed');
      await this.finish([...before, ...meanwhile]);
      await this.endWithWorkInHand();
    },

    'signal-in-pause': async () => {
      await this.boot();
      await this.finish(await this.send());
      await this.step('paused');
      await this.send();
      await this.untilQuiet();
      await this.end();
    },
  };

  // The app

  private async launch(line: string) {
    const { trial, setup, link, name } = this;
    const args = [trial.variant, trial.moment, setup, `${link.port}`, name];
    const loaded = loading.shift()!.then(() => {
      this.app = Program.compiled('test/programs/trial-app', args, { NEST_LIFECYCLE_AUDIT: '1' });
      apps.add(this.app);
      void this.app.exited.then((exit) => (apps.delete(this.app!), (this.exit = exit)));
      return this.untilLine('loaded');
    });
    loading.push(loaded);
    await loaded;
    await this.untilLine(line);
  }

  private async boot() {
    await this.launch('ready');
    await this.untilSubscribed(-1);
  }

  private async beginBootAndSend() {
    await this.launch('starting');
    await this.untilSubscribed(-1);
    const ids = await this.send();
    await this.untilQuiet();
    return ids;
  }

  /** Lets the app go on to the next step of its moment. */
  private async step(line: string) {
    void this.app!.kill('SIGUSR2');
    await this.untilLine(line);
  }

  private async end(signal: NodeJS.Signals = 'SIGTERM') {
    const { trial, link } = this;
    const app = this.app!;
    if (trial.link === 'frozen') link.freeze();
    if (trial.link === 'down') await link.down();
    const grace = GRACE_PERIOD[isBroken(trial) ? this.setup : 'working'];
    const timers = [
      setTimeout(() => void app.kill('SIGWINCH'), 300),
      setTimeout(() => void app.kill('SIGKILL'), grace),
    ];
    await app.kill(signal);
    timers.forEach(clearTimeout);
  }

  /** The handlers wait until after the signal, so it is known which messages are in hand. */
  private async endWithWorkInHand() {
    const ids = await this.send({ waits: true });
    await this.until('work in hand', () => ids.some((id) => this.ledger.count('begun', id) > 0));
    await this.untilQuiet();
    if (isBroken(this.trial)) this.cutOff = ids.filter((id) => this.ledger.count('begun', id) > 0);
    await this.end();
  }

  private async endUnderLoad() {
    const { ledger, variant } = this;
    // The queue or the other replica takes whatever the app does not.
    const hasHeir = variant.keeps || variant.hasPeer || /^(rabbitmq|kafka)/.test(variant.family);
    const isOwed = hasHeir && !variant.options?.queueOptions?.autoDelete;
    let isSending = true;
    const sending = (async () => {
      while (isSending && !this.exit) await this.send({ count: 1, isOwed }).then(() => sleep(10));
    })();
    try {
      await this.until('a steady load', () => ledger.total('done') >= BATCH);
      // On a slow link, this backlog is still on its way when the app unsubscribes.
      if (variant.family !== 'sqs') await this.send({ count: 150, isOwed: true });
      const ended = this.end();
      await sleep(400);
      isSending = false;
      await ended;
    } finally {
      isSending = false;
      await sending;
    }
  }

  // The sender

  private async send(options: { count?: number; isOwed?: boolean } & Partial<Message> = {}) {
    const { count = BATCH, waits } = options;
    const isOwed = 'isOwed' in options ? options.isOwed : true;
    const messages = Array.from({ length: count }, () => this.ledger.create({ waits }));
    // Mosquitto drops QoS 2 messages beyond 20 that one client sends at a time.
    const step = count > BATCH ? 15 : 1;
    for (let at = 0; at < count; at += step) {
      await Promise.all(messages.slice(at, at + step).map((each) => this.sender.send(each)));
    }
    const ids = messages.map(({ id }) => id);
    if (isOwed) ids.forEach((id) => this.ledger.owed.add(id));
    return ids;
  }

  /** A broker that keeps nothing gets probes, which have negative ids, until one reaches the app. */
  private async untilSubscribed(id: number) {
    const { keeps, family } = this.variant;
    if (keeps || (family === 'rabbitmq' && id === -1)) return;
    if (family === 'kafka' && id === -1) return this.untilLine('fetched');
    const timer = setInterval(() => void this.sender.send({ id }), 100);
    await this.until('the subscription', () => this.ledger.count('taken', id) > 0);
    clearInterval(timer);
    await this.untilQuiet();
  }

  // Waiting

  private async finish(ids: number[]) {
    const { ledger, variant } = this;
    // What plain Nest has run without its database comes again only if the package fails the message.
    const comesAgain = variant.family === 'kafka' || variant.family === 'golevelup';
    const isOver = (id: number) =>
      ledger.isFinished(id) ||
      (ledger.count('stranded', id) > 0 && (!comesAgain || ledger.count('done', id) > 0));
    await this.until('the messages to finish', () => ids.every(isOver));
    await this.untilQuiet();
  }

  /** Time for acknowledgements to arrive, and for a wrong run to show. */
  private async untilQuiet() {
    const deadline = performance.now() + 3000;
    for (let before = -1; performance.now() < deadline; await sleep(600)) {
      if (before === this.app!.stdout.length) return;
      before = this.app!.stdout.length;
    }
  }

  private untilLine(line: string) {
    return this.until(`"${line}"`, () => new RegExp(`^${line}$`, 'm').test(this.app!.stdout));
  }

  private async until(what: string, isMet: () => boolean) {
    const deadline = performance.now() + PATIENCE;
    while (!isMet() && !this.exit && performance.now() < deadline) await sleep(20);
    if (!isMet()) this.missed.push(what);
  }
}
