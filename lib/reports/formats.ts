// The build puts these functions into a file of their own, which an app loads when it first calls one.
export { planAsMermaid } from './mermaid-format.js';
export { planAsText } from './text-format.js';
export { renderTimeline } from './timeline-formats/render-timeline.js';
