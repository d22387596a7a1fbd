import { label, printable } from '../common/text.js';
import type { LifecyclePlan, PhasePlan } from './lifecycle-plan.js';
import {
  AFTER_LISTEN_TITLES,
  componentNotes,
  constructionNotes,
  type Direction,
  entranceNotes,
  manualNotes,
  memberNotes,
  moveNotes,
  phaseTitle,
} from './plan-notes.js';

const NODE_PREFIXES: Record<Direction, string> = { start: 'n', stop: 's' };

/** Only plain characters pass. Mermaid reads much else as syntax, Markdown, HTML, maths or icons. */
function text(...lines: readonly string[]): string {
  const escape = (line: string): string =>
    printable(line).replace(/[^\p{L}\p{N} ,()]/gu, (other) => `#${other.codePointAt(0)};`);
  // Mermaid takes this phrase for a statement anywhere in a line, even inside quotes.
  return `"${lines.map(escape).join('<br/>').replaceAll('direction ', 'direction#32;')}"`;
}

function subgraph(id: string, title: string, lines: readonly string[]): string[] {
  if (lines.length === 0) return [];
  return [`subgraph ${id} [${text(title)}]`, ...lines.map((line) => `  ${line}`), 'end'];
}

function sequence(prefix: string, length: number, arrow: string): string[] {
  return Array.from({ length: length - 1 }, (_, i) => `${prefix}${i} ${arrow} ${prefix}${i + 1}`);
}

/** `id` is the beginning of the ids of the boxes. */
function phases(
  plan: LifecyclePlan,
  direction: Direction,
  list: readonly PhasePlan[] = plan[direction],
  id: string = `${direction}Phase`,
): string[] {
  const boxes = list.flatMap((phase, index) =>
    subgraph(
      `${id}${index}`,
      phaseTitle(phase),
      phase.components.map(
        (c) =>
          `${NODE_PREFIXES[direction]}${c.id}[${text(label(c), ...moveNotes(direction, c), ...componentNotes(plan, direction, c))}]`,
      ),
    ),
  );
  return [...boxes, ...sequence(id, list.length, '==>')];
}

function afterListen(plan: LifecyclePlan, direction: Direction): string[] {
  const id = `${direction}AfterListen`;
  const boxes = phases(plan, direction, plan.afterListen?.[direction] ?? [], `${id}Phase`);
  return subgraph(id, AFTER_LISTEN_TITLES[direction], boxes);
}

export function planAsMermaid(plan: LifecyclePlan): string {
  const lines = [
    subgraph('starting', 'Start', phases(plan, 'start')),
    afterListen(plan, 'start'),
    subgraph(
      'manual',
      'Not started at boot',
      plan.manual.map(
        (component) =>
          `n${component.id}[${text(label(component), ...manualNotes(plan, component))}]`,
      ),
    ),
    plan.graph
      .filter(({ phase }) => phase === undefined)
      .map((n) => `n${n.id}([${text(label(n))}])`),
    plan.graph.flatMap(({ id, dependsOn }) => dependsOn.map((other) => `n${other} -.-> n${id}`)),
    afterListen(plan, 'stop'),
    subgraph('stopping', 'Stop', phases(plan, 'stop')),
    subgraph(
      'entrances',
      'Entrances',
      (plan.entrances ?? []).map((e, at) => `e${at}[${text(e.name, ...entranceNotes(e))}]`),
    ),
    ...plan.collections.map(({ name, members }, index) => {
      const prefix = `c${index}m`;
      const nodes = members.map((m, at) => `${prefix}${at}[${text(label(m), ...memberNotes(m))}]`);
      return subgraph(`c${index}`, `Collection "${name}"`, [
        ...(nodes.length > 0 ? nodes : [`${prefix}0[${text('no members')}]`]),
        ...sequence(prefix, members.length, '-->'),
      ]);
    }),
    subgraph(
      'construction',
      'Construction',
      plan.construction.map((p, at) => `b${at}[${text(label(p), ...constructionNotes(p))}]`),
    ),
  ].flat();
  return ['flowchart LR', ...lines.map((line) => `  ${line}`)].join('\n');
}
