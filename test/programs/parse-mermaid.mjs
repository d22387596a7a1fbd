// Reads a diagram from standard input, and prints the node labels and the number of edges.
import { readFileSync } from 'node:fs';
import { JSDOM } from 'jsdom';

const { window } = new JSDOM('');
Object.assign(globalThis, { window, document: window.document });
const { default: mermaid } = await import('mermaid');

const source = readFileSync(0, 'utf8');
mermaid.initialize({ maxEdges: 10_000 });
await mermaid.parse(source);
const { db } = await mermaid.mermaidAPI.getDiagramFromText(source);

// Until it renders, Mermaid keeps each entity as a placeholder.
const decode = (text) =>
  text.replace(/ﬂ°°(\d+)¶ß/g, (_, code) => String.fromCodePoint(Number(code)));
const labels = [...db.getVertices().values()].map(({ text }) => decode(text));
console.log(JSON.stringify({ labels, edges: db.getEdges().length }));
