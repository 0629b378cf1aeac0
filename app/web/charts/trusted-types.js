// The page's policy forbids making elements from strings. plotly.js empties elements and decodes entities that way,
// which needs no tags, so only strings without any are let through.
globalThis.trustedTypes?.createPolicy("default", { createHTML: (text) => (text.includes("<") ? null : text) });
