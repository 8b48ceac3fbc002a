import { readFileSync } from 'node:fs';
import { projectPath } from './files.js';

/** A self-signed certificate for localhost, 127.0.0.1 and ::1, valid until 2120. Its key is public: for specs only. */
export const cert = readFileSync(projectPath('spec/fixtures/tls/cert.pem'));
export const key = readFileSync(projectPath('spec/fixtures/tls/key.pem'));
