% Send 100 random channels to `risctl run`, in the sizes that `risctl init` writes.
if ~exist('address', 'var'), address = 'tcp://127.0.0.1:5555'; end
send = risctl_sender(address);
for seq = 0:99
  G = 7e-4 * complex(randn(16, 32), randn(16, 32));  % yours here
  H = 7e-4 * complex(randn(32, 12), randn(32, 12));
  send(struct('G', G, 'H', H), struct('seq', seq));
  pause(0.05);
end
clear send
