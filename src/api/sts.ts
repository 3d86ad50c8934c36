export const stsEndpoints = {};
