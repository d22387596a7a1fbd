import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { compile } from '../../support/apps.js';
import { Journal } from '../../support/components.js';

interface Graph {
  seed: number;
  components: {
    name: string;
    kind: 'smart' | 'plain';
    phase: number;
    autoStartup?: boolean;
    dependsOn: string[];
  }[];
  steps: { action: 'boot' | 'stop' | 'start' | 'close'; calledInPhase: Record<string, number> }[];
}

const graphs: Graph[] = readFileSync('test/fixtures/spring-graphs.jsonl', 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

it('has all 60 graphs', () => {
  expect(graphs).toHaveLength(60);
});

describe.each(['inject', 'dependsOn'])("Spring's answers, with dependencies through %s", (link) => {
  it.each(graphs)('graph $seed', async ({ components, steps }) => {
    const journal = new Journal();
    const app = await compile(
      components.map(({ name, kind, phase, autoStartup, dependsOn }) => ({
        provide: name,
        useClass: journal.component(name, kind === 'plain' ? 'plain' : phase, {
          autoStartup,
          [link]: dependsOn,
        }),
      })),
    );
    let called: Record<string, number> = {};
    app.processor.events$.subscribe((event) => {
      if (event.type === 'component-starting' || event.type === 'component-stopping') {
        called[event.name] = event.phase;
      }
    });
    const actions = {
      boot: () => app.init(),
      start: () => app.processor.start(),
      stop: () => app.processor.stop(),
      close: () => app.close(),
    };

    for (const { action, calledInPhase } of steps) {
      called = {};
      await actions[action]();
      expect({ action, called }).toEqual({ action, called: calledInPhase });

      const phasesInCallOrder = journal.take().map((call) => calledInPhase[call.split(' ')[1]]);
      const ascending = Object.values(calledInPhase).sort((a, b) => a - b);
      expect(phasesInCallOrder).toEqual(
        action === 'boot' || action === 'start' ? ascending : ascending.reverse(),
      );
    }
  });
});
