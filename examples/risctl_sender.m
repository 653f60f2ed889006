function send = risctl_sender(address)
% Bind ADDRESS, wait for `risctl run`, and return a function that sends one frame of CSI:
%
%   send = risctl_sender('tcp://127.0.0.1:5555');
%   send(struct('G', G, 'H', H), struct('seq', 7));
%
% The second struct may hold seq, noise_dbm and t_ns, and wideband = true if the first axis is the subcarrier.
% The port is freed by `clear send`.
% Octave needs its zeromq package. MATLAB needs a Python with pyzmq (see `pyenv`); that path is untested.
  if exist('OCTAVE_VERSION', 'builtin')
    pkg('load', 'zeromq');
    socket = zmq_socket(ZMQ_XPUB);  % a PUB socket that hears who subscribes
    closer = onCleanup(@() zmq_close(socket));
    zmq_bind(socket, address);
    while ~zmq_poll(socket, 100), end  % what is sent before risctl subscribes is lost
    put = @(bytes, more) zmq_send(socket, bytes, more * ZMQ_SNDMORE);
  else
    context = py.zmq.Context();
    socket = context.socket(int32(9));  % XPUB
    closer = onCleanup(@() socket.close());
    socket.bind(address);
    while double(socket.poll(int32(100))) == 0, end
    put = @(bytes, more) socket.send(py.bytes(bytes), int32(2 * more));  % 2 is SNDMORE
  end
  send = @(csi, header) send_frame(put, csi, header, closer);
end

function send_frame(put, csi, header, ~)
  names = fieldnames(csi);
  wideband = isfield(header, 'wideband') && header.wideband;
  header.v = 1;
  header.arrays = cell(1, numel(names));
  for i = 1:numel(names)
    shape = size(csi.(names{i}));
    shape(end + 1:2 + strcmp(names{i}, 'C') + wideband) = 1;  % size() drops trailing axes of length 1
    header.arrays{i} = struct('name', names{i}, 'dtype', 'complex128', 'shape', shape, 'order', 'F');
  end
  put(uint8('csi'), true);
  put(uint8(jsonencode(header)), true);
  for i = 1:numel(names)
    values = double(csi.(names{i})(:)).';
    put(typecast(reshape([real(values); imag(values)], 1, []), 'uint8'), i < numel(names));
  end
end
