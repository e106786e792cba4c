# shim
from tests.ethers import with_ethers as with_ethers
